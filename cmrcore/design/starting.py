"""Where the search starts: each cell's value on its link scale, from the family's guess or the user's."""

import numpy as np

from cmrcore.design.cells import Cells, largest_fixed_sum
from cmrcore.design.family import SLOT, Guess, Parameter
from cmrcore.design.models import Model
from cmrcore.design.tracks import Tracks
from cmrcore.formulas.values import as_numbers
from cmrcore.kernels import links
from cmrcore.support.arrays import Floats, Integers
from cmrcore.support.messages import InputError, at_key


def starting_predictors(model: Model, tracks: Tracks, cells: dict[str, Cells]) -> dict[str, Floats]:
    guess, reals, found = model.family.guess(tracks), {}, {}
    stated = {name: part.encoder.predictor.spec.start for name, part in cells.items()}
    for parameter in model.family.parameters:
        start = stated[parameter.name]
        with at_key(*model.keys.get(parameter.name, ())):
            real = (
                _checked(start, parameter, tracks) if isinstance(start, float) else _guessed(parameter, guess)
            )
        reals[parameter.name] = _classes_apart(np.resize(real, parameter.slots), cells[parameter.name])
    for parameter in model.family.parameters:
        part, real = cells[parameter.name], reals[parameter.name]
        shared = parameter.sums_to_one and not isinstance(stated[parameter.name], float)
        left = max(1 - largest_fixed_sum(part), 1e-6) if shared else 1  # for the free shares
        # A cell that serves several slots must keep every row's sum within 1.
        lowest = shared and len(np.unique(part.rows.slots)) < parameter.slots
        scales = links.on_link_scales(np.minimum(real, real.min() if lowest else np.inf) * left)
        scales[links.MLOGIT] = np.log(real / np.maximum(_rests(parameter, reals, tracks), 1e-3))
        found[parameter.name] = scales[
            _guarded(part.links) if parameter.probability else part.links, part.rows.slots
        ]
    return found


def _guarded(codes: Integers) -> Integers:
    """A matrix may put two links on one column. The start must suit the one that can leave [0, 1]."""
    bounded = (codes == links.LOG) | (codes == links.IDENTITY)
    return np.where(bounded | (codes == links.MLOGIT), codes, codes[bounded][0]) if bounded.any() else codes


def _guessed(parameter: Parameter, guess: Guess) -> Floats | float:
    if parameter.name in guess or not parameter.probability:
        return guess.get(parameter.name, 1.0)
    return parameter.even_shares


def _classes_apart(real: Floats, cells: Cells) -> Floats:
    """Mixture classes that start alike never separate."""
    parameter = cells.encoder.predictor.parameter
    if "mixture" not in parameter.by_slot or SLOT not in cells.encoder.sources:
        return real
    mixture = as_numbers(parameter.by_slot["mixture"])
    factor: Floats = np.exp((mixture - mixture.mean()) / max(np.ptp(mixture), 1) * 1.5)
    return (
        real * factor / factor.max() if parameter.sums_to_one else real * factor / (1 - real + real * factor)
    )


def _rests(parameter: Parameter, reals: dict[str, Floats], tracks: Tracks) -> Floats:
    """What is left for the probability that each slot's multinomial logit finds by subtraction."""
    if not parameter.shares:
        return 1 - (tracks.histories.occasions - 1) * reals[parameter.name]
    rests = [
        share.total - sum(reals[name][slot] for name, slot in share.members) if share else 0.5
        for share in parameter.shares
    ]
    return np.array(rests)


def _checked(start: float, parameter: Parameter, tracks: Tracks) -> float:
    if parameter.never_seen:
        return max(1.0, start - float(tracks.caught_by_group.mean()))
    if parameter.probability and not 0 < start < 1:
        raise InputError(f"a starting probability must lie between 0 and 1, not {start:g}.")
    if start <= 0:
        raise InputError(f"the starting value of {parameter.name} must be positive, not {start:g}.")
    return start
