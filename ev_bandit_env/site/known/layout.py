"""What never changes at a site."""

from ev_bandit_env.site.facility import Facility
from ev_bandit_env.site.records.slots import DAY_MINUTES
from ev_bandit_env.support.arrays import owned


class Layout:
    """A facility, in the terms that a policy needs. Its arrays are its own."""

    def __init__(self, facility: Facility) -> None:
        self.wiring = owned(facility.wiring)
        self.most_kw = facility.most_kw  # of all EVs together: the range of the action "total"
        self.connectors = len(facility.wiring.kw)
        self.storage = owned(facility.storage)
        self.battery = self.storage.battery if facility.has_battery else None
        self.has_storage = facility.has_storage
        self.has_discharging = facility.has_discharging
        self.has_losses = facility.has_losses
        self.carbon_price = facility.carbon_price or 0.0
        self.shared_plugs = [connectors.copy() for connectors in facility.shared_plugs]
        self.knows = facility.knows
        self.sensing = facility.sensing
        self.kw_scale = facility.kw_scale
        self.tapers = facility.cars.taper_from is not None
        self.sell_price = facility.sell_price
        self.unmet_penalty = facility.unmet_penalty
        self.worth = facility.worth
        self.export_price = facility.tariff.export_price
        self.charges = len(facility.tariff.demand)
        self.slot_minutes = facility.slot_minutes
        self.slot_hours = facility.slot_minutes / 60
        self.slots_per_day = DAY_MINUTES // facility.slot_minutes
        self.window_minutes = facility.window_minutes
