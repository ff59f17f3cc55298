"""Idle generators as the last reserve. Hans et al. take their start-up time to be negligible."""

from collections.abc import Sequence

from .primary_control import Resource
from .true_site import TrueSite

_SUPPLY: tuple[Resource, ...] = ("battery", "generator", "renewable")


def call_reserve(sites: Sequence[TrueSite], tolerance_kw: float) -> list[str]:
    """Starts generators until joined sites need lose no load, or none is left. Returns the site of each start."""
    started = []
    while site := _next_to_start(sites, tolerance_kw):
        index = min(_idle(site), key=lambda index: site.site.generators[index].cost_per_kwh)
        site.start_generator(index)
        started.append(site.name)
    return started


def _next_to_start(sites: Sequence[TrueSite], tolerance_kw: float) -> TrueSite | None:
    least_kw = {site.name: _least_import_kw(site) for site in sites}
    short_together = sum(min(least_kw[site.name], site.limit_kw) for site in sites) > tolerance_kw
    helpful = [
        site
        for site in sites
        if _idle(site) and least_kw[site.name] > (-site.limit_kw if short_together else site.limit_kw + tolerance_kw)
    ]
    return max(helpful, key=lambda site: least_kw[site.name] - site.ordered_exchange_kw, default=None)


def _least_import_kw(site: TrueSite) -> float:
    spare_kw = sum(float(site.headroom_kw(resource, True).sum()) for resource in _SUPPLY)
    return max(site.exchange_kw - spare_kw, -site.limit_kw)


def _idle(site: TrueSite) -> list[int]:
    return [index for index, unit in enumerate(site.site.generators) if unit.max_kw and not site.on[index]]
