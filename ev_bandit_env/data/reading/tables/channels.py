"""A table for one channel of a meter, from a format that states what each channel measures."""

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.tables.table import Channel, Table, plain_numbers

CHANNEL = "channel"  # the header of the column that names it


def channel_table(
    source: str,
    channel: Channel,
    *,
    meter_header: str,
    value_header: str,
    starts: np.ndarray,
    lengths: np.ndarray | int,
    texts: list[str],
    power_of_ten: int,
) -> Table:
    """`starts` are Unix times and `lengths` are seconds. The numbers in `texts` are scaled by the power of ten."""
    cells = np.array(texts, object)
    numbers = plain_numbers(cells).to_numpy()
    with np.errstate(over="ignore"):
        # Multiplying by 0.001 would leave round numbers a little off.
        numbers = numbers * 10.0**power_of_ten if power_of_ten >= 0 else numbers / 10.0**-power_of_ten
    columns = {
        meter_header: channel.meter,
        CHANNEL: channel.name,
        "start": _stamps(starts),
        "end": _stamps(starts + lengths),
        value_header: np.where(np.isfinite(numbers), numbers, cells),
    }
    return Table(source, pd.DataFrame(columns, dtype=object), channel=channel)


def _stamps(unix_times: np.ndarray) -> np.ndarray:
    return np.datetime_as_string(unix_times.astype("datetime64[s]"), timezone="UTC").astype(object)
