"""A rig's camera at work: frames become readings, and now and then a picture for the operator."""

from collections.abc import Callable
from contextlib import closing

import cv2
import numpy as np

from airbearing.core.errors import InputError
from airbearing.core.mailbox import Mailbox
from airbearing.core.picture_notes import with_notes
from airbearing.core.records import new_record
from airbearing.drivers.devices._imaging import Imaging
from airbearing.drivers.devices.camera import MAX_SPOTS, Camera
from airbearing.drivers.rig import Rig
from airbearing.drivers.vision.live import Capture, Newest, Warn, open_live, to_terminal
from airbearing.drivers.vision.marks import marked
from airbearing.drivers.vision.recordings import Frame
from airbearing.drivers.vision.rejections import Rejection, rejections
from airbearing.drivers.vision.search import Image
from airbearing.drivers.vision.spots import Look, find_spots
from airbearing.drivers.vision.tracker import Sighting, State, Tracker

_POLL_S = 0.05
_PROBE_S = 5.0
_PICTURE_EVERY_NS = 200_000_000
_PICTURE_WIDTH_PX = 480
_PICTURE_BYTES = 48_000
_EXPLAINING_EFFORT = 16
_MOST_NOTES = 8


class BaseLookout:
    """What any kind of camera does with its frames. A subclass reads them."""

    def __init__(self, camera: Imaging, rig: Rig) -> None:
        self.camera = camera
        self.readings = Mailbox(camera.READING.itemsize)
        """Where `serve` leaves each reading, as the bytes of its record."""
        self.pictures: Mailbox | None = None
        try:
            self._lens = camera.lens(rig.folder)
        except InputError as error:
            raise (rig.key_of(camera) / "calibration").error(str(error)) from None
        self._picture_slot: int | None = None

    def prepare(self, like: Image) -> None:
        """Compiles what frames of this kind need, so that the first one is not late."""

    def read(self, frame: Frame) -> bytes:
        raise NotImplementedError

    def survey(self, image: Image) -> str:
        """What `check` says of a real camera's first frame."""
        raise NotImplementedError

    def _picture(self, width_px: int) -> tuple[Image, list[Rejection]]:
        """The last frame with marks, and what was passed over in it."""
        raise NotImplementedError

    def show_pictures(self) -> Mailbox:
        """From now on JPEGs with the tracker's marks are left here, a few a second."""
        self.pictures = Mailbox(_PICTURE_BYTES)
        return self.pictures

    def draw(self, t_ns: int) -> None:
        """Makes a picture of the last frame, if one is due. Its comment lists what was rejected."""
        if self.pictures is None or t_ns // _PICTURE_EVERY_NS == self._picture_slot:
            return
        self._picture_slot = t_ns // _PICTURE_EVERY_NS
        picture, rejected = self._picture(_PICTURE_WIDTH_PX)
        notes = [(round(each.spot.x_px), round(each.spot.y_px), str(each)) for each in rejected[:_MOST_NOTES]]
        for quality in (75, 30, 5):
            jpeg = with_notes(
                cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, quality])[1].tobytes(), notes
            )
            if len(jpeg) <= _PICTURE_BYTES:
                self.pictures.put(jpeg)
                return

    def serve(self, feed: Newest, keep_going: Callable[[], bool], stamp: Callable[[int], int] = int) -> None:
        """The tracker's process. `stamp` may correct each frame's time."""
        cv2.setNumThreads(0)  # its workers would compete with the flight loop
        try:
            while keep_going():
                if frame := feed.take(_POLL_S):
                    t_ns = stamp(frame.t_ns)
                    self.readings.put(self.read(frame._replace(t_ns=t_ns)))
                    self.draw(t_ns)
        finally:
            feed.close()


class Lookout(BaseLookout):
    """Looks for beacons."""

    camera: Camera

    def __init__(self, camera: Camera, rig: Rig) -> None:
        super().__init__(camera, rig)
        self._look = Look(
            colour=camera.colour, max_radius_px=camera.max_radius_px, min_brightness=camera.min_brightness
        )
        self._tracker = Tracker(
            self._lens, self._look, camera.leds_m, camera.coast_s, bool(camera.landmarks_lab_m)
        )

    def prepare(self, like: Image) -> None:
        find_spots(like, self._look)

    def read(self, frame: Frame) -> bytes:
        self._seen = frame.image, self._tracker.update(frame.image, frame.t_ns)
        return self._as_reading(self._seen[1])

    def survey(self, image: Image) -> str:
        return f"beacons in view: {len(find_spots(image, self._look))}"

    def _picture(self, width_px: int) -> tuple[Image, list[Rejection]]:
        image, sighting = self._seen
        rejected = rejections(
            image, self._look, [trail.spot for trail in sighting.trails], _EXPLAINING_EFFORT
        )
        return marked(image, sighting, rejected, width_px), rejected

    def _as_reading(self, sighting: Sighting) -> bytes:
        angles = {name: value for name, value in sighting._asdict().items() if "_rad" in name}
        reading = new_record(
            Camera.READING, t_ns=sighting.t_ns, state=sighting.state, frozen=sighting.frozen, **angles
        )
        reading["valid"] = sighting.state == State.LOCK
        if fix := sighting.fix:
            reading["roll_rad"], reading["range_m"] = fix.roll_rad or 0.0, fix.range_m or 0.0
            reading["target_quat"] = fix.quat or 0.0
        leds = fix.spots if fix and self.camera.leds_m else ()
        lasting = [
            trail.spot[:2] for at, trail in enumerate(sighting.trails) if trail.confirmed and at not in leds
        ]
        if self.camera.landmarks_lab_m and lasting and not sighting.frozen:
            spots_rad = np.arctan(self._tracker.lens.tangents(lasting[:MAX_SPOTS]))
            reading["spots"], reading["spot_rad"][: len(spots_rad)] = len(spots_rad), spots_rad
            if not self.camera.has_target:
                reading["valid"], reading["state"] = True, State.LOCK
                reading["azimuth_rad"], reading["elevation_rad"] = spots_rad[0]
                reading["azimuth_rate_rad_s"] = reading["elevation_rate_rad_s"] = 0.0
        return bytes(reading.data)


def open_camera(camera: Imaging, warn: Warn = to_terminal) -> Newest:
    """The real one that its `device` table names."""
    driver = camera.driver()
    assert driver is not None
    capture = Capture(
        exposure_s=camera.exposure_s,
        gain=driver.gain,
        rate_hz=camera.rate_hz,
        size_px=camera.size_px,
        format=driver.format,
    )
    return open_live(str(driver.source), capture, warn)


def first_frame(camera: Imaging, rig: Rig, warn: Warn = lambda _: None) -> Image:
    """Raises InputError, with the cause, unless the real camera sends frames of the rig's size."""
    try:
        with closing(open_camera(camera, warn).frames(_PROBE_S)) as frames:
            image = next(frames).image
        if image.shape[1::-1] != camera.size_px:
            width, height = camera.size_px
            raise InputError(
                f"its frame size is {image.shape[1]}×{image.shape[0]}, but size_px is {width}×{height}"
            )
    except InputError as error:
        raise (rig.key_of(camera) / "device").error(str(error)) from None
    return image


def probe(lookout: BaseLookout, rig: Rig) -> str:
    warnings: list[str] = []
    image = first_frame(lookout.camera, rig, warnings.append)
    kind = f"{8 * image.itemsize}-bit {'colour' if image.ndim == 3 else 'grey'}"
    return "; ".join([f"{image.shape[1]}×{image.shape[0]} {kind} frames", *warnings, lookout.survey(image)])
