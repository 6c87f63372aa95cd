"""Times svy-sae on the CSV files in a folder, for `population` and `peers`, on one core.

It runs under the peer's own interpreter, and so imports nothing of simstudy.
"""

import json
import os
import sys
import time
from functools import partial
from pathlib import Path

FEW, MANY, DRAWS = 10, 60, 50
REFITS = 10_000


def ebp(folder: Path) -> object:
    import polars as pl
    from svy_sae import Indicator, UnitLevel

    survey, census = (pl.read_csv(folder / f"{name}.csv") for name in ("survey", "census"))
    names = {Indicator.POVERTY_HEADCOUNT: "poverty_rate", Indicator.POVERTY_GAP: "poverty_gap"}

    def run(resamples: int, seed: int) -> tuple[float, list[list[object]]]:
        started = time.process_time()
        result = UnitLevel(survey).ebp(
            y="income",
            x=["x1", "x2", "x3"],
            area="area",
            pop_data=census,
            transformation="log",
            indicators=list(names),
            threshold=12.0,
            n_mc=DRAWS,
            n_reps=resamples,
            rstate=seed,
        )
        rows = [[names[p.indicator], int(p.area), p.pred, p.mse] for p in result.prediction]
        return time.process_time() - started, rows

    run(FEW, 0), run(MANY, 0)  # to compile
    few, many = run(FEW, 1), run(MANY, 2)
    seconds = (many[0] - few[0]) / (MANY - FEW)
    return seconds, few[1], many[1]


def _fay_herriot(folder: Path, **options: object) -> object:
    """The best time once it is compiled, the predictions and their MSPEs."""
    import polars as pl
    from svy_sae import AreaLevel

    areas, times = pl.read_csv(folder / "areas.csv").with_row_index("area"), []
    for _ in range(3):
        started = time.process_time()
        result = AreaLevel(areas).fh(y="y", x=["x"], area="area", variance="noise", **options)
        times.append(time.process_time() - started)
    rows = sorted(result.prediction, key=lambda row: int(row.area))
    return min(times), [row.pred for row in rows], [row.mse for row in rows]


WORK = {
    "ebp": ebp,
    "analytic": _fay_herriot,
    "bootstrap": partial(_fay_herriot, mse="bootstrap", n_reps=REFITS, rstate=1),
}

if __name__ == "__main__":
    # Before the peer's libraries are loaded, since they size their thread pools by it.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    work, folder = WORK[sys.argv[1]], Path(sys.argv[2])
    (folder / "peer.json").write_text(json.dumps(work(folder)))
