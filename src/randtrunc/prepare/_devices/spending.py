"""What a primitive executes for the shots that it is asked for. IBM's mitigation multiplies them."""

import math
from typing import Any

# These take no shots: they add Gaussian noise to an exact value, or find their own.
_SHOTLESS = ("qiskit.primitives.statevector_estimator", "qiskit_aer.primitives.estimator", "randtrunc.")
_LEAST_TWIRLED_SHOTS = 64
_MOST_TWIRLS = 32
_USUAL_NOISE_FACTORS = 3


class Spending:
    def __init__(self, primitive: Any, bases: int) -> None:
        self.bases = bases
        self.takes_shots = not type(primitive).__module__.startswith(_SHOTLESS)
        options = getattr(primitive, "options", None)
        is_final = hasattr(primitive, "finalize_options")
        self._options: Any = primitive.finalize_options() if is_final else options
        self._resilience = getattr(self._options, "resilience", None) if is_final else None
        self._twirling = getattr(self._options, "twirling", None) if is_final else None
        # Older runtimes mitigate on the server, and the cost of cancelling errors depends on the noise.
        is_hidden = not is_final and getattr(options, "resilience_level", 0) != 0
        self.is_known = not (is_hidden or getattr(self._resilience, "pec_mitigation", False))

    def default_shots(self) -> int | None:
        """Of an estimator that is given no precision, if it tells them."""
        shots = getattr(self._options, "default_shots", None)
        precision = getattr(self._options, "default_precision", None)
        if not self.takes_shots:
            return None
        if isinstance(shots, int) and shots > 0:
            return shots
        return math.ceil(precision**-2) if isinstance(precision, float) and precision > 0 else None

    def of_a_circuit(self, shots: int) -> int:
        twirls, shots_of_each = self._twirled(shots)
        amplified = 1
        if getattr(self._resilience, "zne_mitigation", False):
            factors = self._options.resilience.zne.noise_factors
            amplified = _USUAL_NOISE_FACTORS if isinstance(factors, str) else len(factors)
        return self.bases * amplified * twirls * shots_of_each

    def of_the_calibration(self, shots: int) -> int:
        """Each job measures the readout errors once."""
        if not getattr(self._resilience, "measure_mitigation", False):
            return 0
        twirls, shots_of_each = self._twirled(shots)
        own_twirls = self._options.resilience.measure_noise_learning.num_randomizations
        return (twirls if own_twirls == "auto" else int(own_twirls)) * shots_of_each

    def of_a_job(self, circuits: int, shots: int) -> int:
        return circuits * self.of_a_circuit(shots) + self.of_the_calibration(shots)

    def _twirled(self, shots: int) -> tuple[int, int]:
        """How many random variants a circuit becomes, and the shots of each."""
        twirling = self._twirling
        if twirling is None or not (twirling.enable_gates or twirling.enable_measure):
            return 1, shots
        twirls = twirling.num_randomizations
        each = twirling.shots_per_randomization
        if each == "auto" and twirls == "auto":
            each = max(_LEAST_TWIRLED_SHOTS, -(-shots // _MOST_TWIRLS))
        elif each == "auto":
            each = -(-shots // twirls)
        return -(-shots // each) if twirls == "auto" else twirls, each
