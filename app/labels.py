"""Keys of rigs, sequences and results as people read them: "i_q_a" is the q current, in A."""

from app.messages import Key, Message, Part, worded

#: A key ends in its unit. The longest ending comes first.
_UNITS = {
    "_rpm_s": "RPM/s", "_rad_s": "rad/s", "_per_h": "1/H", "_rpm": "RPM", "_ohm": "Ω", "_rad": "rad", "_deg": "°",
    "_nm": "N·m", "_hz": "Hz", "_wb": "Wb", "_a": "A", "_v": "V", "_s": "s", "_h": "H", "_w": "W",
}  # fmt: skip
_WORDS = {
    "i_d": "d current", "i_q": "q current", "l_d": "Ld", "l_q": "Lq", "pm_flux": "magnet flux", "rmsd": "RMSD",
    "rms": "RMS", "std": "standard deviation", "gamma": "gain γ", "pll_kp": "PLL kp", "pll_ki": "PLL ki",
}  # fmt: skip


def words_and_unit(key: str) -> tuple[str, str]:
    """A key that follows no convention keeps its own words, and has no unit."""
    *tables, name = key.removeprefix("estimators.").split(".")
    ending = next((each for each in _UNITS if name.endswith(each) and len(name) > len(each) + 1), "")
    stem = name.removesuffix(ending)
    words = " ".join([*tables, _WORDS.get(stem, stem)]).replace("_", " ")
    keeps_case = key.startswith("estimators.") or words[1:2] == " "
    return words if keeps_case else words[:1].upper() + words[1:], _UNITS.get(ending, "")


def key_label(key: str) -> str:
    """Such as "Injection frequency (Hz)"."""
    words, unit = words_and_unit(key)
    return f"{words} ({unit})" if unit else words


def keys_in_words(message: str) -> Message:
    """For a refusal beside fields, which show no keys. A key that no field stands for stays as it is."""
    return worded(message, _in_words)


def in_a_sentence(key: str) -> str:
    label = key_label(key)
    return label if label[1:2].isupper() else label[:1].lower() + label[1:]


def _in_words(part: Part) -> str | None:
    if not (isinstance(part, Key) and words_and_unit(part.name)[1]):
        return None
    table, _, name = part.name.rpartition(".")
    return f"the rig's limit on {in_a_sentence(name)}" if table == "limits" else None if table else in_a_sentence(name)
