"""shipped experiments at their default size, on every core; `all` takes several minutes"""

from simstudy.files import shipped

from .tools import measured, quickest, show

_IOWA = f"data={shipped('experiments')}/data/iowa_segments.csv"
_RUNS = {
    "hall_maiti_table1": ("25 s, 1 GB",),
    "lohr_rao_table3": ("15 s",),
    "lohr_rao_factorial": ("120 s",),
    "audit": ("60 s", _IOWA, "y=corn", "x=[corn_pixels,soybean_pixels]", "area=county"),
    "all": ("900 s, 2 GB",),
}


def run() -> None:
    measured("-c", "from simstudy.sae.kernels import beta_binomial, fit, resample")
    for name, (target, *words) in _RUNS.items():
        rounds = 1 if name == "all" else 3
        seconds, memory, _ = quickest("-m", "simstudy", f"experiment={name}", *words, rounds=rounds)
        show(name, f"{seconds:.0f} s, {memory:,.0f} MB", target)
