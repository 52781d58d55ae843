"""Many runs side by side, on this machine or a cluster, and a store from which they resume.

Scenarios and sites share all of this, so it imports neither.
"""
