"""A site's chargers, supply lines and circuits. Nothing here knows where the sessions come from."""
