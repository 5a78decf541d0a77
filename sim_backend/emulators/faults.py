"""What can go wrong on the wires and at the instruments, beside the plant's own faults."""

from enum import StrEnum

from sim_backend.faults import Fault


class LinkFault(StrEnum):
    INVERTER_DROPPED = "inverter_dropped"  # the device hangs up, now and on every new connection
    LOAD_DROPPED = "load_dropped"
    BUS_DROPPED = "bus_dropped"
    SCOPE_DROPPED = "scope_dropped"
    INVERTER_SILENT = "inverter_silent"  # a pulled cable: nothing passes either way, and nobody hangs up
    LOAD_SILENT = "load_silent"
    BUS_SILENT = "bus_silent"
    SCOPE_SILENT = "scope_silent"
    LOAD_LATE_REPLY = "load_late_reply"  # once; it goes to whoever is connected by then
    BUS_LATE_REPLY = "bus_late_reply"
    SCOPE_LATE_REPLY = "scope_late_reply"
    LOAD_GARBLED_REPLY = "load_garbled_reply"  # once
    BUS_GARBLED_REPLY = "bus_garbled_reply"
    SCOPE_GARBLED_REPLY = "scope_garbled_reply"
    SPLIT_FRAMES = "split_frames"  # frames arrive in pieces
    MISALIGNED_FRAME = "misaligned_frame"  # once, a frame is cut short
    ALIASED_GAP = "aliased_gap"  # once, the life counter's whole period is lost
    NO_HEARTBEAT_ECHO = "no_heartbeat_echo"
    MISSED_ENABLE = "missed_enable"  # once, the UltraZohm clears the flag of an Enable System before it has read it
    MISSED_STOP = "missed_stop"  # likewise
    BUS_OVERHEATED = "bus_overheated"  # the supply gives no power, while its output still reads ON
    BUS_POWER_FAIL = "bus_power_fail"  # likewise
    BUS_MASTER_SLAVE = "bus_master_slave"  # it loses a slave unit, and switches off
    BUS_EVENT_ALARM = "bus_event_alarm"  # a user event, OCD, whose action is to switch off
    BUS_EVENT_SIGNAL = "bus_event_signal"  # a user event, UCD, whose action is only to signal
    PANEL = "panel"  # someone takes control at the supply's front panel


FAULT_NAMES = (*map(str, Fault), *map(str, LinkFault))
