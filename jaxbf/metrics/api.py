"""The front doors of the receive metrics.

Every result is a power or a ratio of powers, never in decibels, and NaN for a faulty trial.
Equation numbers are those of Lorenz and Boyd, "Robust Minimum Variance Beamforming".
"""

from jaxtyping import Array, ArrayLike, Float

from jaxbf.core.errors import InputError
from jaxbf.core.precision import as_numbers
from jaxbf.ellipsoids.ellipsoid import Ellipsoid
from jaxbf.metrics import scores, spectra
from jaxbf.runtime.batching import Operand, map_plain

Score = Float[Array, "*batch"]
Scan = Float[Array, "*batch angles"]


def sinr(
    weights: ArrayLike,
    steering: ArrayLike,
    interference_covariance: ArrayLike,
    signal_power: ArrayLike = 1.0,
) -> Score:
    """The output SINR of a point source, σ²|wᴴa|² / wᴴRw: (1.6).

    Args:
        weights: w, shaped (..., N).
        steering: The signal's true response a, shaped (..., N).
        interference_covariance: R, of the interferers and the noise, shaped (..., N, N).
        signal_power: σ², shaped (...), in R's unit.

    Example:
        >>> from jaxbf import metrics
        >>> float(metrics.sinr([1, 1], [1, 1], [[1, 0], [0, 3]], signal_power=10))
        10.0
    """
    return map_plain(
        scores.sinr,
        weights=_vector(weights),
        steering=_vector(steering),
        interference_covariance=_matrix(interference_covariance),
        signal_power=_number(signal_power),
    )


def optimal_sinr(
    steering: ArrayLike, interference_covariance: ArrayLike, signal_power: ArrayLike = 1.0
) -> Score:
    """The highest `sinr` of any weights, σ²aᴴR⁻¹a.

    Example:
        >>> from jaxbf import metrics
        >>> float(metrics.optimal_sinr([1, 1], [[1, 0], [0, 4]]))
        1.25
    """
    return map_plain(
        scores.optimal_sinr,
        steering=_vector(steering),
        interference_covariance=_matrix(interference_covariance),
        signal_power=_number(signal_power),
    )


def general_rank_sinr(
    weights: ArrayLike, signal_covariance: ArrayLike, interference_covariance: ArrayLike
) -> Score:
    """The output SINR wᴴRₛw / wᴴRw of a signal whose covariance Rₛ (..., N, N) has any rank.

    Example:
        >>> from jaxbf import metrics
        >>> float(metrics.general_rank_sinr([1, 1], [[6, 0], [0, 2]], [[1, 0], [0, 1]]))
        4.0
    """
    return map_plain(
        scores.general_rank_sinr,
        weights=_vector(weights),
        signal_covariance=_matrix(signal_covariance),
        interference_covariance=_matrix(interference_covariance),
    )


def optimal_general_rank_sinr(
    signal_covariance: ArrayLike, interference_covariance: ArrayLike
) -> Score:
    """The highest `general_rank_sinr` of any weights: the largest eigenvalue of R⁻¹Rₛ.

    Example:
        >>> from jaxbf import metrics
        >>> float(metrics.optimal_general_rank_sinr([[6, 0], [0, 2]], [[1, 0], [0, 1]]))
        6.0
    """
    return map_plain(
        scores.optimal_general_rank_sinr,
        signal_covariance=_matrix(signal_covariance),
        interference_covariance=_matrix(interference_covariance),
    )


def worst_case_gain(
    weights: ArrayLike, responses: Ellipsoid | ArrayLike, *, radii: ArrayLike | None = None
) -> Score:
    """The least |wᴴa|² over a set of responses a, exactly.

    Args:
        weights: w, shaped (..., N).
        responses: An `Ellipsoid` of stacked vectors, or points shaped (..., points, N).
        radii: Makes each point the centre of a ball. One number, or shaped (..., points).

    Example:
        >>> from jaxbf import metrics
        >>> float(metrics.worst_case_gain([1, 0], [[2, 1], [3j, 1]], radii=0.5))
        2.25
    """
    return map_plain(_least_gain, weights=_vector(weights), **_set(responses, radii))


def worst_case_sinr(
    weights: ArrayLike,
    responses: Ellipsoid | ArrayLike,
    interference_covariance: ArrayLike,
    signal_power: ArrayLike = 1.0,
    *,
    radii: ArrayLike | None = None,
) -> Score:
    """The least `sinr` of fixed weights over a set of responses, given as for `worst_case_gain`.

    Example:
        >>> from jaxbf import ellipsoids, metrics
        >>> ball = ellipsoids.ball([2 + 0j, 0], 1)
        >>> print(f"{metrics.worst_case_sinr([1, 0], ball, [[4, 0], [0, 4]]):.4f}")
        0.2500
    """
    return map_plain(
        _least_sinr,
        weights=_vector(weights),
        interference_covariance=_matrix(interference_covariance),
        signal_power=_number(signal_power),
        **_set(responses, radii),
    )


def beampattern(weights: ArrayLike, steerings: ArrayLike) -> Scan:
    """The power gain |wᴴa|² (..., angles) for each of `steerings` (..., angles, N).

    Example:
        >>> from jaxbf import metrics
        >>> metrics.beampattern([0.5, 0.5], [[1, 1], [1, 1j], [1, -1]])
        array([1. , 0.5, 0. ])
    """
    return map_plain(scores.beampattern, weights=_vector(weights), steerings=_scan(steerings))


def white_noise_gain(weights: ArrayLike, steering: ArrayLike) -> Score:
    """|wᴴa|² / ‖w‖²: the SNR's gain in white noise. It is at most ‖a‖², and small if fragile.

    Example:
        >>> from jaxbf import metrics
        >>> float(metrics.white_noise_gain([0.5, 0.5], [1, 1]))
        2.0
    """
    return map_plain(scores.white_noise_gain, weights=_vector(weights), steering=_vector(steering))


def power_estimate(weights: ArrayLike, covariance: ArrayLike) -> Score:
    """The output power wᴴRw: (1.61). If |wᴴa| ≥ 1, it is at least the signal's power.

    Example:
        >>> from jaxbf import metrics
        >>> float(metrics.power_estimate([0.5, 0.5], [[11, 10], [10, 11]]))
        10.5
    """
    return map_plain(
        scores.power_estimate, weights=_vector(weights), covariance=_matrix(covariance)
    )


def bartlett_spectrum(covariance: ArrayLike, steerings: ArrayLike) -> Scan:
    """Delay-and-sum's output power aᴴRa / ‖a‖⁴ (..., angles), for `steerings` (..., angles, N).

    Example:
        >>> from jaxbf import metrics
        >>> metrics.bartlett_spectrum([[11, 10], [10, 11]], [[1, 1], [1, 1j]]).round(6)
        array([10.5,  5.5])
    """
    return map_plain(spectra.bartlett, covariance=_matrix(covariance), steerings=_scan(steerings))


def capon_spectrum(covariance: ArrayLike, steerings: ArrayLike) -> Scan:
    """MVDR's output power 1 / aᴴR⁻¹a, shaped as `bartlett_spectrum`. NaN if R is singular.

    Example:
        >>> from jaxbf import metrics
        >>> metrics.capon_spectrum([[11, 10], [10, 11]], [[1, 1], [1, 1j]]).round(3)
        array([10.5  ,  0.955])
    """
    return map_plain(spectra.capon, covariance=_matrix(covariance), steerings=_scan(steerings))


def robust_spectrum(covariance: ArrayLike, steerings: ArrayLike, radius: ArrayLike) -> Scan:
    """The most power that R allows a source whose response is within `radius` of each steering.

    This is the estimate of Li, Stoica and Wang, "On Robust Capon Beamforming and Diagonal
    Loading", with the estimated response scaled to the presumed one's length. It is shaped as
    `bartlett_spectrum`, and NaN where `radius` (...) is not below ‖a‖. R may be singular.

    Example:
        >>> from jaxbf import metrics
        >>> metrics.robust_spectrum([[11, 10], [10, 11]], [[1, 1], [1, 1j]], 0.9).round(1)
        array([10.5,  6.6])
    """
    return map_plain(
        spectra.robust,
        covariance=_matrix(covariance),
        steerings=_scan(steerings),
        radius=_number(radius),
    )


def _vector(value: ArrayLike) -> Operand:
    return Operand(value, ("N",))


def _matrix(value: ArrayLike) -> Operand:
    return Operand(value, ("N", "N"))


def _number(value: ArrayLike) -> Operand:
    return Operand(value, (), float)


def _scan(value: ArrayLike) -> Operand:
    return Operand(value, ("angles", "N"))


def _set(responses: Ellipsoid | ArrayLike, radii: ArrayLike | None) -> dict[str, Operand]:
    if isinstance(responses, Ellipsoid):
        if radii is not None:
            raise InputError("radii go with points, not with an Ellipsoid. Leave them out.")
        return {
            "center": Operand(responses.center, ("2N",), float),
            "factor": Operand(responses.factor, ("2N", "r"), float),
        }
    sizes = as_numbers("radii", 0.0 if radii is None else radii)
    return {
        "responses": Operand(responses, ("points", "N")),
        "radii": Operand(sizes, ("points",) if sizes.ndim else (), float),
    }


def _least_gain(weights: Array, **parts: Array) -> Array:
    if "responses" in parts:
        return scores.least_gain_in_balls(weights, parts["responses"], parts["radii"])
    if len(parts["center"]) != 2 * len(weights):
        raise InputError(
            f"For {len(weights)} weights, the ellipsoid's center must stack {len(weights)} real "
            f"and {len(weights)} imaginary parts, but its length is {len(parts['center'])}."
        )
    return scores.least_gain_in_ellipsoid(weights, parts["center"], parts["factor"])


def _least_sinr(
    weights: Array, interference_covariance: Array, signal_power: Array, **parts: Array
) -> Array:
    gain = _least_gain(weights, **parts)
    return scores.sinr_at_gain(weights, gain, interference_covariance, signal_power)
