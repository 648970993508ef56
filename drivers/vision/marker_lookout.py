"""A rig's marker camera at work: frames become the platform's attitude, or a target's pose."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from airbearing.core.records import Record, new_record
from airbearing.core.vector import Array
from airbearing.drivers.devices.marker_camera import MarkerCamera
from airbearing.drivers.rig import Rig
from airbearing.drivers.vision.lookout import BaseLookout
from airbearing.drivers.vision.marker_pose import Pivot, Pose, angle_rad, poses_of, quat_of
from airbearing.drivers.vision.markers import Seen, find_markers
from airbearing.drivers.vision.marks import outlined
from airbearing.drivers.vision.recordings import Frame
from airbearing.drivers.vision.rejections import Rejection, passed_over
from airbearing.drivers.vision.search import Image
from airbearing.drivers.vision.tracker import State

_BEYOND_STOP_RAD = math.radians(10)
_CLEAR_COST = 16.0
_MEMORY_NS = 1_000_000_000


class MarkerLookout(BaseLookout):
    camera: MarkerCamera

    def __init__(self, camera: MarkerCamera, rig: Rig) -> None:
        super().__init__(camera, rig)
        carried = Rotation.from_quat(camera.mount_quat).as_matrix(), np.array(camera.position_m)
        fixed = Rotation.from_quat(camera.lab_quat).as_matrix(), np.array(camera.position_lab_m)
        (self._mount, position_m), (turn, shift_m) = (
            (fixed, carried) if camera.sees == "platform" else (carried, fixed)
        )
        self._corners_m = {marker.id: marker.corners_m @ turn.T + shift_m for marker in camera.marker}
        self._pivot = (
            None if camera.sees == "target" else Pivot(-position_m @ self._mount, camera.survey_sigma_m)
        )
        self._least_upright = math.cos(min(rig.body.tilt_stop_rad + _BEYOND_STOP_RAD, math.pi))
        self._image: Image = np.zeros((0, 0), np.uint8)
        self._seen: list[Seen] = []
        self._used: list[Seen] = []
        self._last: tuple[int, Pose] | None = None
        self._status = ""

    def read(self, frame: Frame) -> bytes:
        frozen = bool(self._seen) and np.array_equal(frame.image, self._image)
        self._image, self._seen = frame.image, find_markers(frame.image, self.camera.family, self._lens)
        poses, self._used = poses_of(self._seen, self._corners_m, self.camera.noise_rad, self._pivot)
        state = State.LOCK if poses and not frozen else State.LOST if self._last else State.SEARCH
        reading = new_record(MarkerCamera.READING, t_ns=frame.t_ns, state=state, frozen=frozen)
        if state == State.LOCK:
            pose = self._as_attitude(poses, reading) if self._pivot else self._as_target(poses, reading)
            reading["valid"], reading["markers"], reading["misfit_rad"] = (
                True,
                len(self._used),
                pose.misfit_rad,
            )
            self._last = frame.t_ns, pose
        self._status = state.name + " - frozen picture" * frozen
        return bytes(reading.data)

    def survey(self, image: Image) -> str:
        seen = find_markers(image, self.camera.family, self._lens)
        poses, used = poses_of(seen, self._corners_m, self.camera.noise_rad)
        text = f"{len(used)} of its {len(self._corners_m)} markers are in view and fit"
        if not poses or self._pivot is None:
            return text
        keys = (
            ("position_lab_m", "lab_quat") if self.camera.sees == "platform" else ("position_m", "mount_quat")
        )
        position_m, quat = -poses[0].origin_m @ poses[0].turn, quat_of(poses[0].turn.T)
        return (
            f"{text}; if the platform is level at yaw 0, the camera has "
            f"{keys[0]} = {position_m.round(4).tolist()} and {keys[1]} = {quat.round(5).tolist()}"
        )

    def _picture(self, width_px: int) -> tuple[Image, list[Rejection]]:
        rejected = [
            passed_over(seen.corners_px, f"marker {seen.id} {self._fault_of(seen)}")
            for seen in self._seen
            if not any(seen is used for used in self._used)
        ]
        outlines = [(seen.id, seen.corners_px) for seen in self._used]
        return outlined(self._image, outlines, rejected, self._status, width_px), rejected

    def _fault_of(self, seen: Seen) -> str:
        if seen.id not in self._corners_m:
            return "is not in the rig"
        return "shows twice" if sum(other.id == seen.id for other in self._seen) > 1 else "is out of place"

    def _attitude(self, pose: Pose) -> tuple[Array, Array]:
        """Body to lab; and what takes a turn in the camera's axes to the lab's."""
        to_carrier = self._mount @ pose.turn
        return (to_carrier, self._mount) if self.camera.sees == "platform" else (to_carrier.T, pose.turn.T)

    def _as_attitude(self, poses: list[Pose], reading: Record) -> Pose:
        """Of two solutions the filter chooses, with the gyro, unless one lies beyond the tilt stop."""
        assert self._pivot is not None
        pose, *others = [p for p in poses if self._attitude(p)[0][2, 2] >= self._least_upright] or poses[:1]
        attitude, to_lab = self._attitude(pose)
        reading["quat"], reading["pivot_miss_m"] = quat_of(attitude), math.dist(pose.origin_m, self._pivot[0])
        reading["weights_lab"] = np.linalg.cholesky(to_lab @ np.linalg.inv(pose.covariance) @ to_lab.T).T
        for other in others:
            reading["flipped_quat"] = quat_of(self._attitude(other)[0])
            reading["flipped_cost"] = other.cost - pose.cost
        return pose

    def _as_target(self, poses: list[Pose], reading: Record) -> Pose:
        """A target has no known pivot. Of two solutions that fit, it keeps to the one that it had."""
        pose = poses[0]
        if self._last and reading["t_ns"] - self._last[0] < _MEMORY_NS:
            last, likely = self._last[1], (p for p in poses if p.cost < poses[0].cost + _CLEAR_COST)
            pose = min(likely, key=lambda each: angle_rad(each.turn, last.turn))
        ahead_m, left_m, up_m = pose.origin_m
        reading["azimuth_rad"], reading["elevation_rad"] = (
            math.atan2(left_m, ahead_m),
            math.atan2(up_m, ahead_m),
        )
        reading["range_m"], reading["target_quat"] = math.hypot(*pose.origin_m), quat_of(pose.turn)
        return pose
