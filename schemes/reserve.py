"""Idle generators as the last reserve. Hans et al. take their start-up time to be negligible."""

from collections.abc import Mapping, Sequence
from math import inf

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


def call_cheapest_reserve(sites: Sequence[TrueSite], tolerance_kw: float, step_hours: float, *, on_grid: bool) -> None:
    """Like `call_reserve`, by what a start costs in this step. Load with a price is lost where that is cheaper."""
    for site in sites:
        while (short_kw := _least_import_kw(site) - site.limit_kw) > tolerance_kw:
            if not _start_cheapest({site: short_kw}, _loss_per_kwh(site, short_kw), step_hours):
                break
    while not on_grid:
        least_kw = {site: min(_least_import_kw(site), site.limit_kw) for site in sites}
        if (short_kw := sum(least_kw.values())) <= tolerance_kw:
            return
        useful_kw = {site: min(short_kw, kw + site.limit_kw) for site, kw in least_kw.items()}
        loss = max(_loss_per_kwh(site, short_kw) for site, kw in least_kw.items() if kw > 0)
        if not _start_cheapest({site: kw for site, kw in useful_kw.items() if kw > tolerance_kw}, loss, step_hours):
            return


def _start_cheapest(useful_kw: Mapping[TrueSite, float], loss_per_kwh: float, step_hours: float) -> bool:
    """Starts the generator that costs least for each kWh of load that it saves, unless the load is worth less."""

    def cost_per_kwh(candidate: tuple[TrueSite, int]) -> float:
        site, index = candidate
        unit = site.site.generators[index]
        saved_kw = min(useful_kw[site], unit.max_kw)
        start = 0.0 if site.was_on[index] else unit.start_cost / step_hours
        return (unit.cost_per_hour(max(saved_kw, unit.min_kw), True) + start) / saved_kw

    cheapest = min(((site, index) for site in useful_kw for index in _idle(site)), key=cost_per_kwh, default=None)
    if cheapest is None or cost_per_kwh(cheapest) > loss_per_kwh:
        return False
    cheapest[0].start_generator(cheapest[1])
    return True


def _loss_per_kwh(site: TrueSite, short_kw: float) -> float:
    """The price of losing this much more load. It is infinite for critical load, and for load with no price."""
    price = site.site.shed_cost_per_kwh
    return inf if price is None or site.unserved_kw + short_kw > site.optional_kw * (1 + 1e-6) else price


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
