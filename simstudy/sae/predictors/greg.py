"""The generalised regression estimator."""

from ..arrays import Array
from ..population.batch import PopulationBatch


def greg(fit: PopulationBatch) -> Array:
    """X̄ᵢ′B plus Hájek's mean of the area's residuals, with one weighted B for all areas."""
    fitted, residuals = fit.regression
    return fit.responses.settled(fit.indicator, fitted + fit.survey.means(residuals))
