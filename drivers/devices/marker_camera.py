"""An ordinary camera and printed ArUco or AprilTag markers. Its axes are those of a `camera`."""

from typing import Annotated, Literal

from msgspec import Meta

from airbearing.core.tables import NO_ROTATION, Positive, Quaternion, Vector
from airbearing.drivers.device import Role, reading
from airbearing.drivers.devices._imaging import Imaging
from airbearing.drivers.vision.markers import DEFAULT_FAMILY, Family, Marker, check_id


class MarkerCamera(Imaging, kw_only=True):
    KIND = "marker_camera"
    # `quat` is the body's likelier attitude. `flipped_quat` is another that fits, or zero; `flipped_cost`
    # is its χ² beyond the first's. `weights_lab` times an error of attitude in lab axes is in units of σ.
    # The angles, `range_m` and `target_quat` are a target's, as for a camera.
    READING = reading(
        misfit_rad=float,
        markers=int,
        quat=4,
        flipped_quat=4,
        flipped_cost=float,
        weights_lab=(3, 3),
        pivot_miss_m=float,
        azimuth_rad=float,
        elevation_rad=float,
        range_m=float,
        target_quat=4,
        state=int,
        frozen=bool,
    )

    sees: Literal["platform", "landmarks", "target"]
    """Markers on the platform, from the lab; or from the platform, markers in the lab or on a target."""
    family: Family = DEFAULT_FAMILY
    marker: Annotated[tuple[Marker, ...], Meta(min_length=1, max_length=200)]
    """Each in the axes of the set, which for a target are its own."""
    position_m: Vector = (0.0, 0.0, 0.0)
    """From the pivot, of what the platform carries: the set of markers, or else the camera."""
    mount_quat: Quaternion = NO_ROTATION
    """From that to the body."""
    position_lab_m: Vector = (0.0, 0.0, 0.0)
    """From the pivot, of what is fixed in the lab: the camera, or the set of landmarks."""
    lab_quat: Quaternion = NO_ROTATION
    """From that to the lab."""
    survey_sigma_m: Positive = 0.005
    """1σ of the error of those two positions."""
    noise_rad: Positive = 2e-4
    """1σ of the direction of a marker's corner."""

    def __post_init__(self) -> None:
        super().__post_init__()
        ids = [marker.id for marker in self.marker]
        for id_ in ids:
            check_id(self.family, id_)
            if ids.count(id_) > 1:
                raise ValueError(f"lists the marker {id_} twice")
        if self.sees == "platform" and not any(self.position_lab_m):
            raise ValueError("needs position_lab_m and lab_quat: where the camera is, and how it is turned")
        if self.sees == "target" and (any(self.position_lab_m) or self.lab_quat != NO_ROTATION):
            raise ValueError("sees a target, so it has nothing at position_lab_m or lab_quat")

    @property
    def ROLE(self) -> Role:  # type: ignore[override]
        return "target" if self.sees == "target" else "attitude"

    @property
    def gives_line_of_sight(self) -> bool:
        return self.sees == "target"

    gives_relative_attitude = gives_line_of_sight
