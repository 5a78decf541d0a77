"""Device interfaces, the sample block and device errors; real drivers are in `hal.drivers`."""
