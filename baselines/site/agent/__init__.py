"""Our agent for a site: a small net, trained by evolution strategies in the env's own kernel. It needs no torch.

- `expectations` and `conditions` turn what a controller knows into what the agent sees, and `records` holds that.
- `net` gives each EV an eagerness and each demand charge a cap, and `levels` turns those into power.
- `policy` acts in one env. `population` plays one episode with many sets of weights, and `evolution` learns from that.
  `curriculum` chooses those episodes, and `settings` has the defaults. `trained` is the agent that a user holds.
"""
