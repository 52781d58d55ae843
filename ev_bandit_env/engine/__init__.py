"""The kernel of `EVCharging-v0` (`dynamics`), and the checked way into it (`lots`)."""
