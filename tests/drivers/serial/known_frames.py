"""Known good frames of each protocol, with fields that they must decode to."""

H = bytes.fromhex
KNOWN = {
    "vectornav": [
        (H("FA01080093502E42833EF13F48B504BB9288"), {"yaw_pitch_roll_deg": [43.578686, 1.88472, -0.002025]}),
        (
            H("FA0508001000A41502424DDFEB3FF61A36BEBF2DA441AF1A"),
            {"yaw_pitch_roll_deg": [32.521133, 1.842752, -0.177837], "temperature_c": 20.522337},
        ),
        (b"$VNRRG,5*46\r\n", {"register": 5, "values": []}),
        (b"$VNRRG,5,9600*65\r\n", {"register": 5, "values": ["9600"]}),
        (b"$VNWRG,05,115200*58\r\n", {"type": "WRG", "register": 5, "values": ["115200"]}),
        (b"$VNWRG,06,0*6C\r\n", {"register": 6}),
        (b"$VNWRG,07,40*59\r\n", {"register": 7}),
        (b"$VNRRG,03,0100011981*5D\r\n", {"values": ["0100011981"]}),
        (b"$VNRRG,04,0.4.0.0*71\r\n", {"values": ["0.4.0.0"]}),
        (b"$VNRRG,01*72\r\n", {"register": 1}),
        (b"$VNRRG,01,VN-100S-CR*35\r\n", {"values": ["VN-100S-CR"]}),
        (b"$VNWNV*57\r\n", {"type": "WNV"}),
        (b"$VNRST*4D\r\n", {"type": "RST"}),
        (b"$VNRFS*5F\r\n", {"type": "RFS"}),
        (b"$VNERR,03*72\r\n", {"error": "bad checksum"}),
        (b"$VNERR,0C*02\r\n", {"code": 12}),
        (b"$VNWRG,75,1,4,01,0101*70\r\n", {"values": ["1", "4", "01", "0101"]}),
        (b"$VNWRG,75,0,4,01,0101*71\r\n", {"values": ["0", "4", "01", "0101"]}),
        (
            b"$VNYPR,+010.071,+000.278,-002.026,T1162704*2F\r\n",
            {"yaw_pitch_roll_deg": [10.071, 0.278, -2.026], "count": 1162704},
        ),
        (
            b"$VNYMR,+006.380,+000.023,-001.953,+1.0640,-0.2531,+3.0614,+00.005,+00.344,-09.758,"
            b"-0.001222,-0.000450,-0.001218*67\r\n",
            {"accel_m_s2": [0.005, 0.344, -9.758], "rate_rad_s": [-0.001222, -0.00045, -0.001218]},
        ),
        (b"$VNWRG,75,1,8,01,0131*7F\r\n", {"register": 75}),
        (b"$VNWRG,75,1,8,01,0131*DBA7\r\n", {"register": 75}),
    ],
    "xsens": [
        (H("FAFF3000D1"), {"type": "go_to_config"}),
        (H("FAFF3100D0"), {"type": "go_to_config_ack"}),
        (H("FAFF1000F1"), {"type": "go_to_measurement"}),
        (H("FAFF000001"), {"type": "req_device_id"}),
        (H("FAFF18018068"), {"type": "set_baud", "data_hex": "80"}),
        (H("FAFF1900E8"), {"type": "baud_ack"}),
        (H("FAFF4000C1"), {"type": "reset"}),
        (H("FAFF3E00C3"), {"type": "wake_up"}),
        (H("FAFF3F00C2"), {"type": "wake_up_ack"}),
        (H("FAFFC01810600190402001908020019020300190E02001904810FFFF3E"), {"type": "set_outputs"}),
        (H("FAFFC1181060FFFF402001908020019020300190E020FFFF4810FFFF63"), {"type": "outputs"}),
        (
            H(
                "FAFF3631102002DFC510600400459DA040200CBEDC9AFA3F549F37411CBB7080200CBBAA5C803B8C5501BB813300"
                "E020040000008145"
            ),
            {
                "packet_counter": 57285,
                "sample_time_fine": 4562336,
                "accel_m_s2": [-0.43087, 0.830554, 9.795761],
                "rate_rad_s": [-0.005199, 0.004283, -0.003943],
                "status": 0x81,
            },
        ),
        (H("FAFF1100F0"), {"type": "go_to_measurement_ack"}),
        (H("FAFF420104BA"), {"error": "invalid message"}),
    ],
    "vesc": [
        (H("020100000003"), {"type": "fw_version"}),
        (H("020104408403"), {"type": "get_values"}),
        (H("020506000013888B2503"), {"current_a": 5.0}),
        (H("020506FFFFEC78E30503"), {"current_a": -5.0}),
        (H("02050700001388217403"), {"brake_current_a": 5.0}),
        (H("020508000003E82B5803"), {"erpm": 1000}),
        (H("02050500004E2029F603"), {"duty": 0.2}),
        (H("02053200000001584C03"), {"mask": 1}),
        (
            H(
                "0238040114011401140114011401140114000000180000000601100000247500EF0000000B000000000000010900"
                "0000000000ECBF0000ECBF00A76703"
            ),
            {"firmware_2_layout": True, "erpm": 9333, "supply_v": 23.9},
        ),
        (H("02011EF3FF03"), {"type": "alive"}),
        (H("02050600000000CD8503"), {"current_a": 0.0}),
        (
            H("021032000081A0FFFFFF06FFFFC95000F000C5BC03"),
            {"q_current_a": -2.5, "erpm": -14000, "supply_v": 24.0, "fault": 0},
        ),
        (
            H(
                "024A04013B0118000000FA0000002800000000FFFFFF06FF60FFFFC95000F00000000C0000000300000122000000"
                "46FFFFEF980000232800075BCA0007013B0000000000000064FFFFF76800005403"
            ),
            {
                "mosfet_temperature_c": 31.5,
                "motor_current_a": 2.5,
                "q_current_a": -2.5,
                "erpm": -14000,
                "tachometer": -4200,
                "controller_id": 7,
            },
        ),
    ],
    "odrive": [
        (b"r vbus_voltage *93\n", {"text": "r vbus_voltage", "checked": True}),
        (b"48.065918*33\r\n", {"numbers": [48.065918]}),
        (b"c 0 0.05*72\n", {"text": "c 0 0.05"}),
        (b"v 0 -12.5 0*99\n", {"text": "v 0 -12.5 0"}),
        (b"u 0*101\n", {"text": "u 0"}),
        (b"f 0*118\n", {"text": "f 0"}),
        (b"1.250000 -12.500000*61\r\n", {"numbers": [1.25, -12.5]}),
    ],
    "dynamixel": [
        (H("FFFFFD0001030001194E"), {"type": "ping", "id": 1}),
        (H("FFFFFD000107005500060426655D"), {"model": 1030, "firmware": 38}),
        (H("FFFFFD0001070002840004001D15"), {"type": "read", "address": 132, "count": 4}),
        (H("FFFFFD000108005500A60000008CC0"), {"id": 1, "value": 166}),
        (H("FFFFFD0001090003740000020000CA89"), {"address": 116, "value": 512}),
        (H("FFFFFD000104005500A10C"), {"type": "status", "error": 0}),
        (H("FFFFFD00FE090082840004000102CEFA"), {"type": "sync_read", "ids": [1, 2]}),
        (H("FFFFFD0002080055001F080000BABE"), {"id": 2, "value": 2079}),
        (H("FFFFFD00FE11008374000400019600000002AA0000008287"), {"type": "sync_write", "address": 116}),
        (H("FFFFFD00010300082F4E"), {"type": "reboot"}),
        (H("FFFFFD000109000368009CFFFFFFC495"), {"address": 104, "value": -100}),
        (H("FFFFFD0001060003400001DB66"), {"address": 64, "value": 1}),
        (H("FFFFFD000106000362000568E4"), {"address": 98, "value": 5}),
        (H("FFFFFD00010A00037400FFFFFDFDFF23E5"), {"address": 116, "value": -131073}),
    ],
    "firmata": [
        (H("F90205"), {"type": "version", "major": 2, "minor": 5}),
        (H("F079020553007400F7"), {"name": "St"}),
        (H("F40701"), {"type": "set_mode", "pin": 7, "mode": 1}),
        (H("900401"), {"high_pins": [2, 7]}),
        (H("910300"), {"high_pins": [8, 9]}),
        (H("F50700"), {"type": "set_pin", "pin": 7, "value": 0}),
        (H("F06D07F7"), {"type": "pin_query", "pin": 7}),
        (H("F06E070101F7"), {"type": "pin_state", "pin": 7, "mode": 1, "value": 1}),
        (H("F07B00010F00F7"), {"type": "task_create", "task": 1, "length": 15}),
        (
            H("F07B0201750F04003F6F400C00000000703E7D030000F7"),
            {"messages_hex": "f50701f07b031900000000f7f50700"},
        ),
        (H("F07B04010000000000F7"), {"type": "task_start", "delay_ms": 0}),
    ],
}
