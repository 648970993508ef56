"""Control laws, a module each. `law = "pid"` in a scenario names `pid.py`."""
