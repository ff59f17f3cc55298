"""What microgrids do about a forecast error before primary control acts: serve load, lift caps, start generators."""

from collections.abc import Sequence

import numpy as np

from ...models.microgrid import SiteState
from ...models.plan import Tariff
from ..primary_control import share
from ..reserve import call_cheapest_reserve
from ..true_site import TrueSite


def correct_set_points(sites: Sequence[TrueSite], tariff: Tariff, step_hours: float) -> None:
    """`sites` have started, and share one node: they are all connected to it, or there is only one."""
    on_grid = not tariff.outage[0] and sites[0].connected
    for site in sites:
        _spare_critical_load(site)
        _lift_caps([site], site.exchange_kw - site.limit_kw, [0.0])
    if on_grid:
        _lift_caps(sites, _needless_import_kw(sites, tariff), [0.0] * len(sites))
    else:
        room_kw = [_room_kw(site, tariff) for site in sites]
        _lift_caps(sites, sum(site.exchange_kw for site in sites) + sum(room_kw), room_kw)
    for site in sites:
        price = site.site.shed_cost_per_kwh
        if price is None or price > tariff.import_price[0] or not on_grid:
            _serve_shed_load(site)
    tolerance_kw = 1e-6 * max(abs(site.load_kw) for site in sites) + 1e-12
    call_cheapest_reserve(sites, tolerance_kw, step_hours, on_grid=on_grid)


def _spare_critical_load(site: TrueSite) -> None:
    """An order to shed what was forecast as optional load stops at the true critical load."""
    if (excess_kw := site.unserved_kw - site.optional_kw) > 0:
        forecast = SiteState.read(site.measure())
        if site.unserved_kw <= forecast.load_kw[0] - forecast.critical_kw[0]:
            site.move("load", np.array([excess_kw]), deficit=False)


def _needless_import_kw(sites: Sequence[TrueSite], tariff: Tariff) -> float:
    """The import, unless the main grid pays for it, and the lack of a planned export that would earn money."""
    if tariff.import_price[0] < 0:
        return 0.0
    planned_kw = sum(site.ordered_exchange_kw for site in sites) if tariff.export_price[0] > 0 else 0.0
    return sum(site.exchange_kw for site in sites) - min(planned_kw, 0.0)


def _room_kw(site: TrueSite, tariff: Tariff) -> float:
    """The shed load, and what the batteries can take unless a negative price ahead is a reason to keep them empty."""
    if (np.minimum(tariff.import_price, tariff.export_price) * (1 - tariff.outage) < 0).any():
        return site.unserved_kw
    return site.unserved_kw + float(site.headroom_kw("battery", deficit=False).sum())


def _lift_caps(sites: Sequence[TrueSite], wanted_kw: float, room_kw: Sequence[float]) -> None:
    """Raises curtailed renewables by up to `wanted_kw`, as far as each site's tie line and `room_kw` can take it."""
    curtailed_kw = [site.headroom_kw("renewable", deficit=True) for site in sites]
    usable_kw = [
        min(float(kw.sum()), site.exchange_kw + site.limit_kw + own_kw)
        for site, kw, own_kw in zip(sites, curtailed_kw, room_kw, strict=True)
    ]
    for site, kw, share_kw in zip(sites, curtailed_kw, share(max(wanted_kw, 0.0), np.array(usable_kw)), strict=True):
        site.move("renewable", share(float(share_kw), kw), deficit=True)


def _serve_shed_load(site: TrueSite) -> None:
    """Power that the plan did not expect goes to shed load first."""
    spare_kw = min(site.ordered_exchange_kw - site.exchange_kw, site.unserved_kw)
    if spare_kw > 0:
        site.move("load", np.array([spare_kw]), deficit=False)
