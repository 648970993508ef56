"""Gives each marker camera's detector a process of its own in real time, as for a camera."""

from airbearing.drivers.devices.marker_camera import MarkerCamera
from airbearing.drivers.vision.marker_lookout import MarkerLookout
from airbearing.sim_hw.models.marker_camera import MarkerCameraModel
from airbearing.tools.run.extensions.camera import Cameras


class MarkerCameras(Cameras):
    DEVICE, LOOKOUT, MODEL = MarkerCamera, MarkerLookout, MarkerCameraModel
