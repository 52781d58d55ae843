import os

os.environ["EV_BANDIT_CACHE"] = "off"  # notebooks run as tests leave the user's cache alone
