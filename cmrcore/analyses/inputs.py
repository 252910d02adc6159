"""The data of an analysis that needs no models, as a caller in Python gives them."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from cmrcore.data.frames import given_histories
from cmrcore.data.histories import Histories
from cmrcore.design.selection import arrange, on_one_clock
from cmrcore.settings.analysis import Data
from cmrcore.settings.validation import validate


def arranged_input(data: Histories | pd.DataFrame, data_keys: Mapping[str, Any]) -> Histories:
    settings = validate(Data, data_keys)
    return on_one_clock(arrange(given_histories(data, encounters=settings.encounters), settings), settings)
