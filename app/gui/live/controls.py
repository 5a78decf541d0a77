"""The power-up steps, the set-points, the injection and the source of the control angle."""

from typing import Any

from PySide6.QtWidgets import QLabel

from app.bench.state import State
from app.errors import InputError
from app.gui.fields import Choice, Form, LiveNumber
from app.gui.session import ENERGISED, Notice, Session
from app.gui.theme import units
from app.gui.widgets import STRETCH, Card, allow, button, column, label, row, say, sentence, set_hint, set_role
from app.labels import keys_in_words
from app.messages import Key, Message, Part, join, worded
from app.rigs.schema import ENCODER

GROUPS = {
    "Load motor": {"speed_rpm": ("Speed", "RPM"), "acceleration_rpm_s": ("Ramp", "RPM/s")},
    "Test motor": {"torque_nm": ("Torque", "N·m"), "i_q_a": ("q current", "A"), "i_d_a": ("d current", "A")},
    "Injection": {"injection_v": ("Amplitude", "V"), "injection_hz": ("Frequency", "Hz")},
}


class Controls(Card):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.connect_button = button("Connect", self._connect, "Identify the devices. Nothing is energised.")
        self.bus_button = button("Bus on", self._bus_on, "Switch the DC bus on. Stop switches it off.")
        self.enable_button = button("Enable", self._enable, "Enable both drives and apply the set-points.")
        self.fields: dict[str, LiveNumber] = {}
        self._headings: dict[str, QLabel] = {}
        form = Form()
        for heading, keys in GROUPS.items():
            self._headings[heading] = form.add_heading(heading)
            for key, (name, unit) in keys.items():
                self.fields[key] = LiveNumber(
                    name,
                    lambda value, key=key: session.set(**{key: value}),  # type: ignore[misc]
                    self._refuse,
                )
                form.add(name, self.fields[key], unit)
        self.advice = label(role="warning", wrap=True)
        self.control = Choice((), self._choose_control)
        set_hint(self.control, "The angle that the current loop uses. An estimator here makes the drive sensorless.")
        self.polarity_button = button(
            "Find polarity", self._find_polarity, "Pulse the d axis to tell north from south."
        )
        form.add_heading("Current loop")
        form.add("Angle from", self.control)
        form.add_wide(self.polarity_button)
        form.add_wide(self.advice)
        self.advice.setContentsMargins(0, 6, 0, 0)
        steps = row(self.connect_button, self.bus_button, self.enable_button, spacing=4)
        self.setLayout(column(steps, form, STRETCH, margin=10, spacing=0))
        session.rig_changed.connect(self._show_rig)
        session.updated.connect(self._update)
        self._show_rig()

    def _show_rig(self) -> None:
        injection = self._session.bench.rig.file.injection
        self._headings["Injection"].setText(f"Injection: {injection.waveform}")
        set_hint(self._headings["Injection"], sentence(injection.shape.description))
        self.control.offer([ENCODER, *self._session.estimators])

    def _update(self) -> None:
        session, now = self._session, self._session.snapshot
        state, wanted, cannot, busy = now.state, now.setpoints, session.limitations, session.busy()
        connected, energised, running = state != State.DISCONNECTED, state in ENERGISED, state == State.RUNNING
        for step, done, reason in (
            (self.connect_button, connected, "connected; the Bench menu disconnects" if connected else None),
            (self.bus_button, energised, "the bus is on" if energised else None if connected else "connect first"),
            (self.enable_button, running, "enabled" if running else None if energised else "switch the bus on first"),
        ):
            allow(step, reason or session.cannot_move())
            set_role(step, "done" if done else "")
        for key, field in self.fields.items():
            torque = key == "torque_nm"
            field.show_value(round(session.shown.torque_nm(), 3) if torque else getattr(wanted, key))
            silent = key.startswith("injection_") and not now.rig.file.injection.shape.injects
            no_carrier = "this rig injects nothing; choose a waveform in the Rig view" if silent else None
            allow(field, busy or no_carrier or (cannot.get("torque") if torque or key == "i_q_a" else None))
        if not self.control.view().isVisible():
            self.control.setCurrentText(wanted.control)
        allow(self.control, cannot.get("sensorless") or busy)
        moving = wanted.speed_rpm or wanted.i_d_a or wanted.i_q_a or wanted.control != ENCODER
        not_now = (
            "it needs the rig running on the encoder, with speed and currents at 0" if moving or not running else ""
        )
        allow(self.polarity_button, cannot.get("polarity") or busy or not_now)
        say(self.advice, join("\n\n", session.shown.warnings()), "warning")

    def _refuse(self, message: str) -> None:
        """With each set-point called what its field is called."""
        names: dict[Part, str] = {
            Key(key): f"{name} ({unit})" for keys in GROUPS.values() for key, (name, unit) in keys.items()
        }
        self._session.refuse(keys_in_words(worded(message, names.get)))

    def _connect(self) -> None:
        self._session.command("Connecting", lambda _: None)

    def _bus_on(self) -> None:
        session, bench = self._session, self._session.bench
        session.energise(
            "Bus on", lambda: session.command("Switching the bus on", lambda _: bench.bus_on(confirm=True))
        )

    def _enable(self) -> None:
        bench = self._session.bench
        self._session.command("Enabling", lambda _: bench.enable())

    def _choose_control(self) -> None:
        try:
            self._session.set(control=self.control.currentText())
        except InputError as error:
            self._session.complain(Message(error))

    def _find_polarity(self) -> None:
        def found(north: Any) -> None:
            if north is None:
                notice = Notice("The polarity is unknown: this motor saturates too little to tell it by.", "warning")
            else:
                at = f"{units().of_angle(north):.3g} {units().angle}"
                notice = Notice(
                    units().in_words(f"The magnet's north is at {at}. Errors are now wrapped to ±π."), "good"
                )
            self._session.noticed.emit(notice)

        bench = self._session.bench
        self._session.command("Finding the polarity", lambda _: bench.find_polarity(), found)
