"""A wheel scenario under the MRP steering law, set up in Basilisk as the yardstick for speed."""

import time
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from airbearing.drivers.devices.wheel import Wheel
from airbearing.tools.run.scenario import Scenario


def run(scenario: Scenario, record_period_ns: int) -> tuple[float, Rotation]:
    """The seconds that the steps took, and the final attitude."""
    from Basilisk.architecture import messaging
    from Basilisk.fswAlgorithms import (
        attTrackingError,
        inertial3D,
        mrpSteering,
        rateServoFullNonlinear,
        rwMotorTorque,
    )
    from Basilisk.simulation import extForceTorque, reactionWheelStateEffector, simpleNav, spacecraft
    from Basilisk.utilities import SimulationBaseClass, simIncludeRW

    rig, truth, gains = scenario.rig, scenario.truth, scenario.control["gains"]
    simulation = SimulationBaseClass.SimBaseClass()
    simulation.CreateNewProcess("all").addTask(simulation.CreateNewTask("tick", rig.period_ns))

    body = spacecraft.Spacecraft()
    body.hub.mHub, body.hub.IHubPntBc_B = rig.body.mass_kg, np.array(rig.body.inertia_kg_m2).tolist()
    body.hub.sigma_BNInit, body.hub.omega_BN_BInit = (
        Rotation.from_quat(truth["quat"]).as_mrp(),
        truth["rate_rad_s"],
    )
    factory, wheels = simIncludeRW.rwFactory(), reactionWheelStateEffector.ReactionWheelStateEffector()
    for wheel, speed_rad_s in zip(rig.of(Wheel), truth["wheel_speed_rad_s"], strict=True):
        limits = {"u_max": wheel.max_torque_nm, "Omega_max": wheel.max_speed_rad_s * 30 / np.pi}
        factory.create("custom", wheel.axis, Js=wheel.inertia_kg_m2, Omega=speed_rad_s * 30 / np.pi, **limits)
    factory.addToSpacecraft("wheels", wheels, body)
    disturbance = extForceTorque.ExtForceTorque()
    disturbance.extTorquePntB_B = truth["external_torque_nm"]
    body.addDynamicEffector(disturbance)

    sensors, target, error = (
        simpleNav.SimpleNav(),
        inertial3D.inertial3D(),
        attTrackingError.attTrackingError(),
    )
    steering, servo = mrpSteering.mrpSteering(), rateServoFullNonlinear.rateServoFullNonlinear()
    motors = rwMotorTorque.rwMotorTorque()
    target.sigma_R0N = Rotation.from_quat(scenario.commands[-1]["quat"]).as_mrp().tolist()
    steering.K1, steering.K3, steering.omega_max = (
        gains["k1"],
        gains["k3"],
        np.radians(gains["max_rate_deg_s"]),
    )
    servo.P, servo.Ki, motors.controlAxes_B = gains["p"], -1.0, np.eye(3).ravel().tolist()
    inertia = messaging.VehicleConfigMsgPayload(ISCPntB_B=rig.inertia_less_wheels_kg_m2.ravel().tolist())
    vehicle, layout = messaging.VehicleConfigMsg().write(inertia), factory.getConfigMessage()
    subscriptions: list[tuple[Any, Any]] = [
        (sensors.scStateInMsg, body.scStateOutMsg),
        (error.attNavInMsg, sensors.attOutMsg),
        (error.attRefInMsg, target.attRefOutMsg),
        (steering.guidInMsg, error.attGuidOutMsg),
        (servo.guidInMsg, error.attGuidOutMsg),
        (servo.rateSteeringInMsg, steering.rateCmdOutMsg),
        (servo.vehConfigInMsg, vehicle),
        (servo.rwParamsInMsg, layout),
        (servo.rwSpeedsInMsg, wheels.rwSpeedOutMsg),
        (motors.vehControlInMsg, servo.cmdTorqueOutMsg),
        (motors.rwParamsInMsg, layout),
        (wheels.rwMotorCmdInMsg, motors.rwMotorTorqueOutMsg),
    ]
    for reader, message in subscriptions:
        reader.subscribeTo(message)
    logged = (body.scStateOutMsg, wheels.rwSpeedOutMsg, error.attGuidOutMsg, motors.rwMotorTorqueOutMsg)
    recorders = [message.recorder(record_period_ns) for message in logged]
    for model in (wheels, disturbance, body, sensors, target, error, steering, servo, motors, *recorders):
        simulation.AddModelToTask("tick", model)

    simulation.InitializeSimulation()
    simulation.ConfigureStopTime(round(scenario.duration_s * 1e9))
    start_s = time.perf_counter()
    simulation.ExecuteSimulation()
    return time.perf_counter() - start_s, Rotation.from_mrp(body.scStateOutMsg.read().sigma_BN)
