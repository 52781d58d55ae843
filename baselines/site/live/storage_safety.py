"""Real cars and batteries do not always do as they are asked. The limits must hold on what they are seen to do."""

from collections.abc import Callable

import numpy as np

from baselines.site.live.messages import Snapshot
from ev_bandit_env.site.engine.trimming import Truth
from ev_bandit_env.site.hardware.wiring import most_import_kw
from ev_bandit_env.site.known.estimates import gross_kw
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.known.setpoints import Setpoints
from ev_bandit_env.support.arrays import Array

Fit = Callable[[Setpoints, Truth], Setpoints]  # from a plan to powers that keep the limits, if all do as asked

NEAR = 0.02  # a device that is within this share of its rating does as it was asked
SLACK_KW = 0.05


def within_export(layout: Layout, fit: Fit, plan: Setpoints, readings: Truth, sure_kw: Array) -> Setpoints:
    """Storage gives no more than the site can use, if each car draws its offer or `sure_kw`, whichever is less.

    Less from storage may mean lower offers, and so less use again.
    """
    while True:
        safe = fit(plan, readings)
        drawn_kw = np.minimum(np.maximum(safe.kw, 0), sure_kw)
        usable_kw = max(readings.net_kw + float(gross_kw(layout, drawn_kw)) + layout.storage.export_kw, 0.0)
        for_cars_kw = usable_kw + (safe.battery_kw or 0.0)
        cars_give_kw = -float(gross_kw(layout, np.minimum(safe.kw, 0)))
        if for_cars_kw < -SLACK_KW:
            readings = _giving_at_most(layout, readings, usable_kw)
        elif cars_give_kw > max(for_cars_kw, 0) + SLACK_KW:
            given_kw = np.minimum(safe.kw, 0) * max(for_cars_kw, 0) / cars_give_kw
            plan = plan._replace(kw=np.where(plan.kw < 0, given_kw, plan.kw))
        else:
            return safe


def _giving_at_most(layout: Layout, readings: Truth, kw: float) -> Truth:
    lasts_kwh = kw * layout.slot_hours / layout.storage.battery.one_way
    return readings._replace(stored_kwh=min(readings.stored_kwh, lasts_kwh))


class BatteryWatch:
    """A battery has failed if it gives less than it was asked while the import passes a limit or a cap.

    The cars then get only the room that it is seen to make. It is asked for the same power, until it gives that.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._asked_kw = 0.0  # to give, in the last answer
        self._most_kw = np.inf  # the import under that answer
        self._failed_kw = 0.0  # what it failed to give, or 0
        self._gives_kw = 0.0

    def follow(self, new: Snapshot) -> list[str]:
        """It returns any warning."""
        near_kw = NEAR * self._layout.storage.battery.kw
        self._gives_kw = max(-(new.battery_kw or 0.0), 0.0)
        if new.battery_kw is None or self._gives_kw >= self._asked_kw - near_kw:
            self._failed_kw = 0.0
        elif new.import_kw > self._most_kw + near_kw:
            self._failed_kw = max(self._failed_kw, self._asked_kw)
        if not self._failed_kw:
            return []
        return [
            f"The battery gives {self._gives_kw:z.1f} kW of the {self._asked_kw:.1f} that it was asked for, so the "
            "cars' power counts on no more."
        ]

    def around(self, fit: Fit, plan: Setpoints, readings: Truth) -> Setpoints:
        if self._failed_kw:
            kw = fit(plan, _giving_at_most(self._layout, readings, self._gives_kw)).kw
            plan = plan._replace(kw=kw, battery_kw=-self._failed_kw)
        safe = fit(plan, readings)
        self._asked_kw = max(-(safe.battery_kw or 0.0), 0.0)
        caps_kw = [kw for kw in (plan.cap_kw, plan.battery_cap_kw) if kw is not None]
        self._most_kw = min([most_import_kw(self._layout.wiring), *caps_kw])
        return safe
