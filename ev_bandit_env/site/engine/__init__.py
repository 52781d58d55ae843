"""The kernel of `EVChargingSite-v0`, the checked way into it, and what it lets a policy know."""
