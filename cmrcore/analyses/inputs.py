"""The data of an analysis that needs no models, as a caller in Python gives them."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from cmrcore.data.frames import histories_from_frame
from cmrcore.data.histories import Histories
from cmrcore.design.selection import arrange
from cmrcore.settings.analysis import Data
from cmrcore.settings.validation import validate
from cmrcore.support.messages import InputError


def arranged_input(data: Histories | pd.DataFrame, data_keys: Mapping[str, Any]) -> Histories:
    settings = validate(Data, data_keys)
    if isinstance(data, pd.DataFrame):
        data = histories_from_frame(data, encounters=settings.encounters)
    if not isinstance(data, Histories):
        raise InputError("give histories or a data frame. To read a file, use cmrformats.read_histories.")
    return arrange(data, settings)
