"""The faults of a sensor, with their likely causes."""

from fieldd.finding import FindingKind

OFFSET = FindingKind(
    "sensor.offset",
    "warning",
    "{channel}: the offset went from {before:.1f} to {now:.1f} gal. The sensor has probably "
    "tilted, come loose or drifted. Level it and adjust its zero.",
)
NOISE = FindingKind(
    "sensor.noise",
    "warning",
    "{channel}: the noise is {now:.2g} gal, where {before:.2g} gal is usual. The likely cause is "
    "moisture, a bad cable or ground connection, or failing electronics.",
)
DEAD = FindingKind(
    "sensor.dead",
    "error",
    "{channel} does not respond: it stayed within {gal:.2g} gal during a test or an earthquake. "
    "The likely cause is a cut cable, no power to the sensor, or a stuck mass.",
)
SENSITIVITY = FindingKind(
    "sensor.sensitivity",
    "error",
    "{channel}: the test's amplitude is {ratio:.0%} of the reference test's, so its records may be "
    "wrong by as much. The likely cause is a failing sensor or a changed range.",
)
POLARITY = FindingKind(
    "sensor.polarity",
    "error",
    "{channel}: the test is reversed, at {ratio:.2f} times the reference test. Two wires of the "
    "sensor's cable were probably swapped.",
)
FREQUENCY = FindingKind(
    "sensor.frequency",
    "error",
    "{channel}: the natural frequency went from {before:.0f} to {now:.0f} Hz. The likely cause is "
    "a damaged spring or a failing feedback circuit.",
)
DAMPING = FindingKind(
    "sensor.damping",
    "warning",
    "{channel}: the damping went from {before:.2f} to {now:.2f}. The likely cause is a failing "
    "feedback circuit, or a mass that rubs.",
)
SHAPE = FindingKind(
    "sensor.shape",
    "warning",
    "{channel}: the test has another shape than the reference test: {change}. The likely cause is "
    "a mass that rubs or a failing feedback circuit.",
)
UNLIKE = FindingKind(
    "sensor.unlike",
    "error",
    "{channel}: the test is unlike that of the sensor's other channels: {differences}. The likely "
    "cause is a failing sensor or a bad cable.",
)
GAIN = FindingKind(
    "sensor.gain",
    "warning",
    "{channel}: the full scale in the header went from {before:.4g} to {now:.4g} gal. Someone "
    "probably changed the recorder's settings or the sensor. Correct the setting, or record the "
    "change.",
)
AZIMUTH = FindingKind(
    "sensor.azimuth",
    "warning",
    "{channel}: the direction in the header went from {before} to {now}. Someone probably turned "
    "the sensor or changed the recorder's settings. Correct the setting, or record the change.",
)

TURN_EXPLAINS = (AZIMUTH.code, OFFSET.code)
SCALE_EXPLAINS = (SENSITIVITY.code, GAIN.code)
