"""A real car park: its records, wiring and tariff (`Site`), and `EVChargingSite-v0` on it."""
