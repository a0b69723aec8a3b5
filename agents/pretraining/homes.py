"""Made-up load and solar, in kW for homes whose mean load is about 1."""

import numpy as np

from agents.pretraining.chance import Chance
from essm_env.model.records import Floats


def load_kw(chance: Chance, homes: int) -> Floats:
    """A daily shape, times noise that lasts from minutes to weeks, plus large appliances."""
    # Less noise stands for a larger community, or for a business.
    unruly = chance.between(0.55, 1.4) if chance.happens(0.8) else chance.between(0.05, 0.55)
    shape = np.full((chance.slots_a_day, homes), chance.between(0.15, 1.0))
    usual_peaks = [chance.between(6, 9), chance.between(17, 21), *chance.between(0, 24, 2)]
    for hour, height in zip(usual_peaks, (0.8, 1.6, 1.0, 1.0), strict=True):
        own_hours = hour + chance.between(-1.5, 1.5, homes)
        size = height * chance.generator.exponential() * chance.between(0.4, 1.6, homes)
        shape += size * chance.bump(own_hours, chance.scale(0.7, 4))
    load = chance.every_day(shape / shape.mean(axis=0)) * chance.scale(0.6, 1.6, homes)

    own = chance.between(0.3, 0.7) * chance.noise(chance.scale(0.2, 2.5), homes)
    own += chance.between(0.05, 0.4) * chance.noise(chance.scale(4, 72), homes)
    common = chance.between(0, 0.25) * chance.noise(chance.scale(8, 100))[:, 0]
    common += chance.between(0, 0.25) * chance.season()
    common += chance.weekend * chance.generator.normal(0, 0.12 if chance.happens(0.85) else 0.5)
    # Heating and cooling scale one part of the day only.
    weather = chance.every_day(chance.bump(chance.between(0, 24), 4)[:, 0])
    common += weather * chance.between(0, 0.35) * (chance.daily(0.6) + chance.season())
    load *= np.exp(unruly * own + min(2 * unruly, 1) * common[:, None])
    if chance.happens(0.3):  # People go away for some days.
        for spell in chance.spells(homes * chance.scale(0.01, 0.05), chance.scale(24, 150)):
            load[spell, chance.generator.integers(homes)] *= chance.between(0.2, 0.6)
    if chance.happens(0.55):
        rate = chance.scale(0.2, 3) * homes * chance.every_day(shape[:, 0] / shape[:, 0].mean())
        power = unruly * chance.scale(1.5, 8)
        for spell in chance.spells(rate, chance.scale(0.3, 2.5)):
            load[spell, chance.generator.integers(homes)] += power
    return np.asarray(load / load.mean())


def solar_kw(chance: Chance, homes: int) -> Floats:
    """A clear day's bell, times each day's weather and the passing clouds."""
    if chance.happens(0.1):
        return np.zeros((chance.slots, homes))
    season = chance.season()
    daylight = np.clip(chance.between(8.5, 15.5) + 0.8 * season, 6, 18)
    from_noon = chance.every_day(chance.hours) - chance.between(11, 14)
    height = np.maximum(np.cos(np.pi * np.clip(from_noon / daylight, -0.5, 0.5)) - 1e-9, 0)
    clear = height ** (chance.between(1, 2.2) if chance.happens(0.9) else chance.between(0.05, 1))

    # In a sunny climate most days are clear and a few are dark. In a dull one it is the reverse.
    weather = chance.between(-1, 2.5) + chance.between(1, 2) * chance.daily(chance.between(0, 0.6))
    weather += chance.between(0.3, 1.3) * chance.noise(chance.scale(0.7, 5))[:, 0]
    darkest = chance.between(0.03, 0.25) if chance.happens(0.9) else chance.between(0.5, 0.95)
    sun = clear * (darkest + (1 - darkest) / (1 + np.exp(-weather)))
    sun *= np.exp(chance.between(0, 0.3) * season)

    roofs = chance.scale(0.5, 2, homes)
    if chance.happens(0.35):  # Some homes have no panels.
        roofs[1:] *= chance.between(0, 1, homes - 1) < 0.5
    share_of_load = chance.scale(0.4, 2) if chance.happens(0.8) else chance.scale(0.1, 5)
    return np.asarray(np.outer(sun / sun.mean(), roofs / roofs.mean()) * share_of_load)
