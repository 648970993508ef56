"""The kinds of device, a module each. A rig's table `[[wheel]]` is declared by `wheel.py`."""
