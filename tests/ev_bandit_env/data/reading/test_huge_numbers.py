"""An integer of thousands of digits, wherever it stands in a file, is refused or dropped with no traceback."""

import re
from contextlib import suppress

import pytest

from ev_bandit_env.data import read_load, read_prices, read_sessions
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.files import read_json

HUGE = "9" * 5000
FILES = {
    "series": (read_load, "meter id,date,hour,kW\n7,2025-06-13,0,5\n7,2025-06-13,1,3\n7,2025-06-13,2,4"),
    "unix": (read_load, '[{"time": 1748822400, "kW": 5}, {"time": 1748826000, "kW": 3}]'),
    "log": (read_sessions, "start,stay (min),kWh,port,site,phases\n1748822400,60,5,1,2,3\n1748826000,60,5,1,3,3"),
    "nem12": (read_load, f"100,NEM12\n200,7,E1,,E1,,,kWh,60\n300,20250613,5,{'0.5,' * 23}V\n400,1,24,A\n900"),
    "xml": (
        read_load,
        "<feed><ReadingType><uom>72</uom><powerOfTenMultiplier>0</powerOfTenMultiplier></ReadingType><IntervalBlock>"
        "<IntervalReading><timePeriod><start>1748826000</start><duration>900</duration></timePeriod><value>5</value>"
        "</IntervalReading></IntervalBlock></feed>",
    ),
}


@pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")
@pytest.mark.parametrize("digits", [400, 5000])
@pytest.mark.parametrize("kind", FILES)
def test_it_may_replace_any_number(write, kind, digits):
    read, text = FILES[kind]
    assert len(read(write(text), timezone="UTC"))
    for number in re.finditer(r"(?<![\w.-])\d+(?![\w.-])", text):
        path = write(text[: number.start()] + HUGE[:digits] + text[number.end() :])
        with suppress(InputError):
            result = read(path, timezone="UTC")
            assert (result if read is read_load else result["energy_kwh"]).max() <= 5


@pytest.mark.parametrize("read", [read_prices, read_json])
def test_json_names_the_cause(write, read):
    with pytest.raises(InputError, match="a number with thousands of digits"):
        read(write(f'[{{"time": "2025-06-13T00:00Z", "price": {HUGE}}}]'))
