"""A rover's methods as users name them: flags of `ppp` and keys of a rover's configuration."""

import math
from dataclasses import dataclass, field, replace

from narrowlane.gnss.choices import (
    Atmosphere,
    CodeBias,
    Fixing,
    Isb,
    Mode,
    Model,
    QuSolution,
    Treatment,
)
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.signals import BAND_COUNT, HAS_IFCB
from narrowlane.gnss.systems import (
    CONSTELLATIONS,
    FAMILIES,
    ROVER_SYSTEMS,
    Family,
    OrbitKind,
    parse_systems,
)
from narrowlane.receiver.bands import BandChoice, parse_bands
from narrowlane.receiver.ppp.combinations import MODELS, ObservationModel
from narrowlane.receiver.ppp.states import Motion
from narrowlane.receiver.ppp.stochastic import NoiseSettings
from narrowlane.rover.resolution_settings import ResolutionSettings
from narrowlane.rover.rover import RoverSettings

_SYSTEM_BIAS_M2_S = {
    Isb.WHITE: math.inf,
    Isb.WALK: NoiseSettings().system_bias_m2_s,
    Isb.CONSTANT: 0.0,
}
_FAMILIES = {
    letter: [each.family for each in system.families] for letter, system in CONSTELLATIONS.items()
} | {each.key: [each.family] for each in FAMILIES}
_ORBITS = dict(zip(("MEO", "IGSO", "GEO"), OrbitKind, strict=True))
_QU_SOLUTIONS = {
    QuSolution.A: (2, 0),
    QuSolution.B: (3, 0),
    QuSolution.C: (2, 2),
    QuSolution.D: (3, 2),
    QuSolution.E: (3, 3),
}
"""How many frequencies are used, and how many of them are fixed."""


@dataclass(frozen=True)
class RoverOptions:
    """These are a rover's methods, under the names of the flags and configuration keys."""

    model: Model = Model.UNCOMBINED
    bands: tuple[str, ...] = ()
    frequencies: int | None = None
    fixing: Fixing = Fixing.JOINT
    solution: QuSolution | None = None
    isb: Isb = Isb.WALK
    ifcb: Treatment | None = None
    code_bias: CodeBias | None = None
    weights: dict[str, float] = field(default_factory=dict, hash=False)
    mask: float = RoverSettings.mask_deg
    fix_mask: float = ResolutionSettings.mask_deg
    gps_calibrations: bool = False
    atmosphere: Atmosphere = Atmosphere.REGIONAL

    def settings(self, mode: Mode, systems: str = ROVER_SYSTEMS) -> RoverSettings:
        """Give the rover's settings. Raise InputError for wrong or contradictory options."""
        for name, degrees in ("mask", self.mask), ("fix mask", self.fix_mask):
            if not 1 <= degrees <= 60:
                raise InputError(f"the {name} is {degrees} degrees; it must be from 1 to 60")
        model, (used, fixed) = self._model(), self._frequencies()
        fixing = ResolutionSettings(self.fixing == Fixing.CASCADE, fixed, self.fix_mask)
        floats_only = self.fixing == Fixing.NONE or fixed == 0 or model.combination_count > 0
        return RoverSettings(
            motion=Motion(mode),
            bands=BandChoice(parse_systems(systems), parse_bands(self.bands), used),
            model=model,
            mask_deg=self.mask,
            gps_calibrations=self.gps_calibrations,
            noise=self._noise(),
            fixing=None if floats_only else fixing,
            atmosphere=self.atmosphere == Atmosphere.REGIONAL,
        )

    def _model(self) -> ObservationModel:
        model = MODELS[self.model]
        if model.combination_count:
            given: dict[str, object] = {
                "ifcb": self.ifcb,
                "code bias": self.code_bias,
                "solution": self.solution,
            }
            given["cascade"] = self.fixing == Fixing.CASCADE
            if clashing := [name for name, value in given.items() if value]:
                raise InputError(
                    f"the {clashing[0]} option needs the uncombined model, not {self.model}"
                )
        if self.ifcb:
            ifcb = tuple(
                self.ifcb if has else Treatment.PRODUCT for has in HAS_IFCB.any(axis=1).flat
            )
            model = replace(model, ifcb=ifcb)
        if self.code_bias:
            model = replace(model, further_code_bias=(Treatment(self.code_bias),) * len(Family))
        return model

    def _frequencies(self) -> tuple[int, int]:
        if self.solution and self.frequencies:
            raise InputError(f"solution {self.solution} sets the number of frequencies itself")
        if self.solution:
            return _QU_SOLUTIONS[self.solution]
        if self.frequencies is not None and self.frequencies < 2:
            raise InputError(f"{self.frequencies} frequencies are too few; PPP needs two")
        return self.frequencies or BAND_COUNT, BAND_COUNT

    def _noise(self) -> NoiseSettings:
        by_family, by_orbit = [1.0] * len(Family), [1.0] * len(OrbitKind)
        for key, weight in self.weights.items():
            if not 1e-6 <= weight <= 100:
                raise InputError(f"the weight of {key} is {weight}; it must be from 1e-6 to 100")
            if key.upper() in _ORBITS:
                by_orbit[_ORBITS[key.upper()]] *= weight
            elif key.upper() not in _FAMILIES:
                raise InputError(
                    f"{key!r} cannot be weighted; choose from {', '.join(_FAMILIES | _ORBITS)}"
                )
            for family in _FAMILIES.get(key.upper(), []):
                by_family[family] *= weight
        return NoiseSettings(
            system_bias_m2_s=_SYSTEM_BIAS_M2_S[self.isb],
            weight_by_family=tuple(by_family),
            weight_by_orbit=tuple(by_orbit),
        )
