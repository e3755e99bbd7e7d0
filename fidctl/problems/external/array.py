"""The cheapest electricity from rows of solar panels, by pvlib, in a typical year of weather.

The fidelity is the share of the year's days that are simulated, so a cheap answer has other
weather.
"""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pvlib

from fidctl.method.arrays import Array

VARIABLES = [
    ("tilt", 0, 60, 42),
    ("azimuth", 120, 260, 215),
    ("cover", 0.2, 0.85, 0.36),  # the share of the ground under panels
    ("inverter", 0.4, 1.2, 1.05),  # its power, for each watt of panels
    ("height", 1.0, 3.0, 2.4),  # metres
]
OUTPUTS = {
    "price": "objective",
    **dict.fromkeys(("winter", "evening", "clipping"), "constraint"),
    "clearance": "a_priori",
    "work": "cost",
}
COSTS = {0.1: 0.04, 0.33: 0.11, 1: 1.0}
FIDELITIES = tuple(COSTS)

ROW_WIDTH, LEAST_CLEARANCE = 2.2, 0.5  # metres
LEAST_WINTER, LEAST_EVENING, MOST_CLIPPING = 0.128, 0.2, 0.02  # shares of the rated power


@cache
def _weather(fidelity: float) -> tuple[Any, Any]:
    path = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    year, site = pvlib.iotools.read_tmy3(path, coerce_year=2021)
    days = year[year.index.day_of_year % round(1 / fidelity) == 0]
    middles = days.index - np.timedelta64(30, "m")
    return days, pvlib.solarposition.get_solarposition(middles, site["latitude"], site["longitude"])


def simulate(x: Array, fidelity: float) -> list[float]:
    (tilt, azimuth, cover, inverter, height), (days, sun) = x, _weather(fidelity)
    light = pvlib.bifacial.infinite_sheds.get_irradiance(
        tilt,
        azimuth,
        sun["apparent_zenith"].to_numpy(),
        sun["azimuth"].to_numpy(),
        cover,
        height,
        ROW_WIDTH / cover,
        *(days[name].to_numpy() for name in ("ghi", "dhi", "dni")),
        albedo=0.25,
    )["poa_global"]
    light = np.nan_to_num(light)
    heat = pvlib.temperature.faiman(
        light, days["temp_air"].to_numpy(), days["wind_speed"].to_numpy()
    )
    direct = pvlib.pvsystem.pvwatts_dc(light, heat, 1.0, -0.0037)
    power = pvlib.inverter.pvwatts(direct, inverter / 0.96)
    outlay = 520 + 190 * inverter + 42 / cover + height * (14 + 30 * np.sin(np.radians(tilt)) ** 2)
    return [
        0.09 * outlay / (8.76 * power.mean()),  # for a megawatt hour
        1 - power[np.isin(days.index.month, (11, 12, 1, 2))].mean() / LEAST_WINTER,
        1 - power[np.isin(days.index.hour, (16, 17, 18))].mean() / LEAST_EVENING,
        np.maximum(0.96 * direct - inverter, 0).sum() / direct.sum() / MOST_CLIPPING - 1,
        LEAST_CLEARANCE - height + ROW_WIDTH / 2 * np.sin(np.radians(tilt)),
        COSTS[fidelity],
    ]
