"""What a device can raise."""


class DeviceError(Exception):
    """A device failed or refused. The message names the device and the cause."""


class LinkError(DeviceError):
    """The link to a device is down, silent or out of step."""


class UnsupportedError(DeviceError):
    """This device cannot do what was asked. The message gives the reason."""
