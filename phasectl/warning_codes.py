"""The catalogue of warning codes, from which `make docs` writes the tables of docs/warnings.md.

Programs decide by these codes and files store them, so a code is never renamed. A warning that comes from outside, as
from a receiver or a lab's strategy, may carry a code that is not here.
"""

from enum import Enum, StrEnum, unique
from typing import Self


class Topic(Enum):
    """What a warning is about. Each value is the heading of a table in the manual."""

    BEAM = "Of a beam"
    SHAPED_BEAM = "Of a shaped beam"
    CONFIG = "Of the config and the array"
    RECEIVER = "Of a receiver"
    BURST = "Of a burst"
    CALIBRATION = "Of a calibration"
    STATES = "Of a state table"
    CODEBOOK = "Of a codebook"
    TABLE = "Of a table"
    SCAN = "Of a pattern scan"
    RUNS = "Of recorded runs"
    REPLAY = "Of a table of sweeps"


@unique
class WarningCode(StrEnum):
    """A code that phasectl gives, with its topic, the page of the manual to read, and its meaning."""

    topic: Topic
    page: str
    meaning: str

    def __new__(cls, code: str, topic: Topic, page: str, meaning: str) -> Self:
        member = str.__new__(cls, code)
        member._value_ = code
        member.topic, member.page, member.meaning = topic, page, meaning
        return member

    LOW_CONFIDENCE = (
        "low_confidence",
        Topic.BEAM,
        "strategies.md#how-sure-a-result-is",
        "The chance that the beam is within 3 dB of the best is under 0.9. The text names the likeliest rival, and "
        "what to change.",
    )
    NO_PLANE_WAVE = (
        "no_plane_wave",
        Topic.BEAM,
        "trust.md",
        "The readings repeat, but no few paths could give them. The array probably needs calibrating, or the receiver "
        "is in its near field.",
    )
    OUTSIDE_SECTOR = (
        "outside_sector",
        Topic.BEAM,
        "verify.md",
        "The receiver is outside `codebook.sector`, in the direction that the text gives. A codebook's beam then "
        "reaches it only with a sidelobe, while `refine` and `adaptive` aim at it.",
    )
    CODEBOOK_HOLE = (
        "codebook_hole",
        Topic.BEAM,
        "verify.md",
        "The beam is the codebook's best, but it is 6 dB weaker here than the codebook is for a typical user.",
    )
    SEVERAL_PATHS = (
        "several_paths",
        Topic.BEAM,
        "verify.md",
        "The beam serves one of several strong paths, and one that combined them would be about 3 dB stronger or more.",
    )
    SHORTFALL = (
        "shortfall",
        Topic.BEAM,
        "verify.md",
        "The beam was measured to fall short, or its readings do not fit the search's, and no cause was found.",
    )
    SEARCHED_AGAIN = (
        "searched_again",
        Topic.BEAM,
        "verify.md",
        "Something passing spoiled the search, and a second one found a beam that is over 3 dB stronger.",
    )
    TWIN_DIRECTION = (
        "twin_direction",
        Topic.BEAM,
        "verify.md",
        "With phases of one bit, the beam is as strong in the opposite direction, and the receiver may be in either.",
    )
    FLAT = (
        "flat",
        Topic.BEAM,
        "trust.md",
        "In a search, no beam stands out by more than noise would, or the peak is under 0.5 dB, so the winner may be "
        "chance. In a pattern scan, no beam changes by 1 dB with the angle, so the table may not be turning.",
    )
    LAG = (
        "lag",
        Topic.BEAM,
        "lag.md",
        "The winner's second reading disagrees with its first, usually because a slow receiver's every reading "
        "belongs to an earlier beam. It is also given when an allowance for lag could not be confirmed.",
    )
    LAG_CORRECTED = (
        "lag_corrected",
        Topic.BEAM,
        "lag.md",
        "The receiver lags, and the search or the scan's readings were made again allowing for that. The text names "
        "the settings that make this permanent.",
    )
    LIBRARY_MISFIT = (
        "library_misfit",
        Topic.BEAM,
        "library.md#when-the-library-is-wrong",
        "The readings fitted no sweep of `sounding.library`, so the beams were searched without it. That cost probes, "
        "and the beam is as good as any other search's.",
    )
    INTERMITTENT = (
        "intermittent",
        Topic.BEAM,
        "trust.md",
        "One beam was lit at one time and dark at another, so the best beam may have been missed.",
    )
    INVALID_READINGS = (
        "invalid_readings",
        Topic.BEAM,
        "receivers.md",
        "Some readings were null, NaN, infinite or outside -1000 to 300 dB, as the overload value 9.9e37 is. They "
        "never win, a scan leaves them blank, and a sweep with no valid reading fails.",
    )
    SATURATED = (
        "saturated",
        Topic.BEAM,
        "receiver-model.md#examining-a-receiver",
        "The receiver clips or compresses, so the strongest beams read alike and the best may have lost. In a pattern "
        "scan, the main lobes are cut off.",
    )
    AUTOMATIC_GAIN = (
        "automatic_gain",
        Topic.BEAM,
        "receiver-model.md#examining-a-receiver",
        "The receiver's gain follows what it has just heard, so the readings of different beams cannot be compared.",
    )
    LEVEL_DRIFT = (
        "level_drift",
        Topic.BEAM,
        "receiver-model.md#examining-a-receiver",
        "One beam's level crept by 1 dB or more while the beams were being read.",
    )
    RECEIVER_FLOOR = (
        "receiver_floor",
        Topic.BEAM,
        "receiver-model.md#examining-a-receiver",
        "The receiver reports one fixed level for everything weaker, and that level is within 40 dB of the best beam.",
    )
    OUTLIERS = (
        "outliers",
        Topic.BEAM,
        "receiver-model.md#examining-a-receiver",
        "Single readings lie far from the rest of the same beam's, as when another transmitter is heard.",
    )
    LINK_LOST = ("link_lost", Topic.BEAM, "strategies.md#tracking", "Tracking lost the user, and swept again.")
    PATH_BLOCKED = (
        "path_blocked",
        Topic.BEAM,
        "strategies.md#tracking",
        "The path that was being tracked faded, so the beam has moved to a second path.",
    )
    GRATING_LOBE = (
        "grating_lobe",
        Topic.BEAM,
        "config.md#array",
        "The spacing is over half a wavelength, and the beam serves a second direction in the sector just as well.",
    )
    FAR_BEAM = (
        "far_beam",
        Topic.BEAM,
        "boards/stored-beams.md",
        "The nearest stored beam points over 2 degrees from the direction that was asked for, and over three quarters "
        "as far from it as from its own furthest neighbour.",
    )
    UNSTEERABLE = (
        "unsteerable",
        Topic.BEAM,
        "arrays.md",
        "An angle was given along an axis that has only one element.",
    )
    UNCODED = (
        "uncoded",
        Topic.BEAM,
        "runs.md#tables",
        "An early release recorded this warning without a code, so go by its text. Only tables of runs give it.",
    )
    STRATEGY = (
        "strategy",
        Topic.BEAM,
        "extending.md#a-strategy",
        "A strategy of your own gave a warning without a code.",
    )

    SHALLOW_NULL = (
        "shallow_null",
        Topic.SHAPED_BEAM,
        "shaped-beams.md#what-it-reaches",
        "A null is predicted to be above -40 dB.",
    )
    SIDELOBES_MISSED = (
        "sidelobes_missed",
        Topic.SHAPED_BEAM,
        "shaped-beams.md#what-it-reaches",
        "The highest sidelobe is predicted to be above the level that was asked for.",
    )
    NULL_IN_MAIN_LOBE = (
        "null_in_main_lobe",
        Topic.SHAPED_BEAM,
        "shaped-beams.md",
        "A null is on the slope of the main lobe or of a grating lobe, so it costs gain and pushes the peak aside.",
    )
    COSTLY_SHAPING = (
        "costly_shaping",
        Topic.SHAPED_BEAM,
        "shaped-beams.md#the-result",
        "Shaping costs over 3 dB towards the aim, beyond the power that lowered gains take away.",
    )
    PEAK_MOVED = (
        "peak_moved",
        Topic.SHAPED_BEAM,
        "shaped-beams.md#the-result",
        "The beam's peak is over 1 dB stronger than the direction that it was aimed at.",
    )
    BEYOND_CALIBRATION = (
        "beyond_calibration",
        Topic.SHAPED_BEAM,
        "shaped-beams.md#how-deep-a-real-null-is",
        "Errors as large as the calibration's uncertainty would fill a null by over 3 dB, or lift the sidelobes over "
        "1 dB past their level. The text says what to expect.",
    )
    UNCALIBRATED_SHAPING = (
        "uncalibrated_shaping",
        Topic.SHAPED_BEAM,
        "shaped-beams.md#how-deep-a-real-null-is",
        "The array may have errors, and no calibration says how large they are.",
    )
    ASSUMED_GAINS = (
        "assumed_gains",
        Topic.SHAPED_BEAM,
        "shaped-beams.md#each-boards-gains",
        "A lab's own board has not declared its gains, so steps of 0.5 dB down to -30 dB were assumed.",
    )

    EMPTY_CONFIG = (
        "empty_config",
        Topic.CONFIG,
        "config.md#files",
        "The config sets nothing, so the defaults apply, with a simulated board.",
    )
    DEFAULT_FREQUENCY = (
        "default_frequency",
        Topic.CONFIG,
        "config.md#array",
        "The spacing or the positions are lengths, but `array.frequency_hz` is not set, so its default was assumed.",
    )
    FREQUENCY_MISMATCH = (
        "frequency_mismatch",
        Topic.CONFIG,
        "two-ends.md",
        "The two ends of a link are described at frequencies that are over 1% apart.",
    )
    UNUSED_KEY = (
        "unused_key",
        Topic.CONFIG,
        "config.md",
        "A key had no effect. The array has a table and also the keys of a grid, `sounding.paths` was set for a link "
        "with two ends, or a key of the simulated air was set for a pattern scan that is replayed.",
    )
    SPACING = (
        "spacing",
        Topic.CONFIG,
        "arrays.md#positions",
        "The listed elements are under a quarter of a wavelength apart, or over four. Their unit or the frequency may "
        "be wrong.",
    )
    UNMEASURED = (
        "unmeasured",
        Topic.CONFIG,
        "arrays.md#measured-responses",
        "The latched beam points outside the measured angles or into a wide gap, the sector was cut down to those "
        "angles, or an element has no value at all and counts as dead. With simulated stored beams, the user is "
        "outside their measured patterns.",
    )
    COARSE_RESPONSES = (
        "coarse_responses",
        Topic.CONFIG,
        "arrays.md#measured-responses",
        "The measured responses differ too much between neighbouring directions to be interpolated.",
    )
    POSITIONS_CONTRADICTED = (
        "positions_contradicted",
        Topic.CONFIG,
        "arrays.md#measured-responses",
        "The responses put the elements elsewhere than `array.positions` does: their phases differ by over 40% of "
        "those that steer the beam, and by over 18 degrees RMS. The beams follow the responses, and the text names "
        "the likely cause, such as lags that were read as leads.",
    )

    STREAM_ITEM = (
        "stream_item",
        Topic.RECEIVER,
        "receivers.md#samples-that-look-wrong",
        "A stream's samples are unlikely for `receiver.item`. For example, `float` samples keep one sign, or I equals "
        "Q for beam after beam.",
    )
    CLIPPING = (
        "clipping",
        Topic.RECEIVER,
        "receivers.md#samples-that-look-wrong",
        "At least 0.5% of I or Q lies at full scale, or piles up at another limit, so strong beams read alike.",
    )
    SAMPLE_RATE = (
        "sample_rate",
        Topic.RECEIVER,
        "receivers.md#samples-that-look-wrong",
        "Samples arrive at less than three quarters of `receiver.sample_rate_hz`.",
    )
    LOST_SAMPLES = (
        "lost_samples",
        Topic.RECEIVER,
        "receivers.md#samples-that-look-wrong",
        "A stream's tag headers show that messages were lost. No reading spans the loss.",
    )
    DECIMAL_COMMA = (
        "decimal_comma",
        Topic.RECEIVER,
        "receivers.md#replies",
        "An instrument's reply is like `1,98E-06`, and `receiver.decimal_comma` is not set. The comma was read as a "
        "decimal point.",
    )
    PARTIAL_REPLY = (
        "partial_reply",
        Topic.RECEIVER,
        "receivers.md#replies",
        "The reply is a list or has a header, and `receiver.field` is not set. The first number that does not look "
        "like a status or a frequency was used.",
    )
    UNIT_MISMATCH = (
        "unit_mismatch",
        Topic.RECEIVER,
        "receivers.md#replies",
        "The reply names another unit than `receiver.unit`, or an S21 looks like a level in dB. The reply's own unit "
        "was used, if it has one.",
    )
    UNASKED_LINES = (
        "unasked_lines",
        Topic.RECEIVER,
        "receivers.md#replies",
        "Other lines came with a reading, or a number came between readings. The line that looks most like a power "
        "was used.",
    )
    SETUP_REFUSED = (
        "setup_refused",
        Topic.RECEIVER,
        "receivers.md#scpi",
        "The instrument refused a preset's command that only some models have, or answered a setup command with a "
        "message. Any other refusal fails the sweep.",
    )
    SETUP_UNCHECKED = (
        "setup_unchecked",
        Topic.RECEIVER,
        "receivers.md#scpi",
        "`receiver.error_query` got no error code, so a refused setup command would pass unnoticed.",
    )
    INSTRUMENT_ERROR = (
        "instrument_error",
        Topic.RECEIVER,
        "receivers.md#scpi",
        "The instrument queued an error during a sweep's first reading. The reading was still used.",
    )
    RECEIVER = (
        "receiver",
        Topic.RECEIVER,
        "receivers.md#the-protocol",
        "A receiver sent a warning without a usable code, which is 1 to 32 lower-case letters and underscores.",
    )

    BURST_SLOW = (
        "burst_slow",
        Topic.BURST,
        "bursts.md#how-a-burst-is-aligned",
        "Each beam took over 1.5 times `sounding.dwell_s`, because the host and the board can step no faster, or "
        "because quicker bursts had failed.",
    )
    BURST_UNALIGNED = (
        "burst_unaligned",
        Topic.BURST,
        "bursts.md#how-a-burst-is-aligned",
        "The beams read too much alike to align the burst, so it was cut at the latency of an earlier one.",
    )
    BURST_TONE = (
        "burst_tone",
        Topic.BURST,
        "bursts.md#what-times-the-steps",
        "The dwell is too short to tell the tone from the SDR's own spur at its centre frequency, so weak beams may "
        "read too high.",
    )
    CLOCK_DRIFT = (
        "clock_drift",
        Topic.BURST,
        "bursts.md#how-a-burst-is-aligned",
        "Samples arrive over 0.4% faster or slower than `receiver.sample_rate_hz`. The burst was cut at the measured "
        "rate.",
    )

    WEAK_ELEMENTS = (
        "weak_elements",
        Topic.CALIBRATION,
        "calibration.md#what-is-corrected",
        "A shifter is over 10 dB weaker than the rest. It is corrected like any other.",
    )
    DEAD_ELEMENTS = (
        "dead_elements",
        Topic.CALIBRATION,
        "calibration.md#what-is-corrected",
        "A shifter's word changes the field 40 dB less than the rest's do, or 10 dB less and is lost in the noise. "
        "Beams are fitted without it.",
    )
    STUCK_ELEMENT = (
        "stuck_element",
        Topic.CALIBRATION,
        "calibration.md#what-is-corrected",
        "Exactly one shifter ignores its word, and there is a fixed field within 6 dB of a shifter's. The field is "
        "taken to be its own, and each beam is turned to agree with it.",
    )
    FIXED_FIELD = (
        "fixed_field",
        Topic.CALIBRATION,
        "calibration.md#what-is-corrected",
        "There is a field that no word changes, but several shifters or none could be its source. It is not corrected "
        "for, since its direction is unknown.",
    )
    UNTRIMMED = (
        "untrimmed",
        Topic.CALIBRATION,
        "calibration.md#what-is-corrected",
        "The board refused the gains that would even the elements out, so the calibration corrects only phases.",
    )
    COMPRESSION = (
        "compression",
        Topic.CALIBRATION,
        "calibration.md#method-and-accuracy",
        "The corrected beam read 2 dB or more below the fit's prediction, or its reading was invalid. The receiver "
        "may be compressing.",
    )
    UNSTABLE_PHASE = (
        "unstable_phase",
        Topic.CALIBRATION,
        "calibration.md#method-and-accuracy",
        "A coherent receiver's phase wandered. Either that spoiled the fit, and powers were used instead, or the last "
        "reading was over 15 degrees from the prediction.",
    )
    MORE_READINGS = (
        "more_readings",
        Topic.CALIBRATION,
        "calibration.md#method-and-accuracy",
        "A coherent receiver's readings were too poor to fit, so more were taken, of power alone.",
    )
    REVERSED_PHASE = (
        "reversed_phase",
        Topic.CALIBRATION,
        "calibration.md#a-second-direction",
        "A coherent receiver's phase turns the other way from the words. The phase sense is wrong, or its I and Q are "
        "exchanged.",
    )
    ORIENTATION_UNTESTED = (
        "orientation_untested",
        Topic.CALIBRATION,
        "calibration.md#a-second-direction",
        "The second direction could not rule out a mirror image or a reversed phase sense.",
    )
    BEAM_SHORTFALL = (
        "beam_shortfall",
        Topic.CALIBRATION,
        "calibration.md#a-second-direction",
        "In the second direction, the beam was over 2 dB short of the prediction. The elements' patterns may differ.",
    )
    FREQUENCY_DRIFT = (
        "frequency_drift",
        Topic.CALIBRATION,
        "calibration.md",
        "The calibration was made at a frequency between 0.01% and 0.25% away. Further away, it is refused.",
    )
    ROUNDED_TWICE = (
        "rounded_twice",
        Topic.CALIBRATION,
        "calibration.md#one-rounding",
        "Some beams are known only by their words, so the calibration rounds them a second time, which costs 0.5 dB "
        "or more.",
    )
    CALIBRATION = (
        "calibration",
        Topic.CALIBRATION,
        "calibration.md#the-file",
        "A calibration's file holds a warning without a code.",
    )

    PHASE_GAP = (
        "phase_gap",
        Topic.STATES,
        "calibration.md#state-tables",
        "The states cannot reach the whole circle: their widest gap is over 20 degrees more than two even steps.",
    )
    MISSING_STATES = (
        "missing_states",
        Topic.STATES,
        "calibration.md#state-tables",
        "Some words have no state, and are not used. Where uncorrected beams that hold such words are drawn, those "
        "shifters count as switched off.",
    )
    FREQUENCY = (
        "frequency",
        Topic.STATES,
        "calibration.md#state-tables",
        "A column of frequencies differs from `array.frequency_hz` by over 0.01%.",
    )
    STRAY_FILE = (
        "stray_file",
        Topic.STATES,
        "calibration.md#state-tables",
        "A file that is named unlike the states, such as `thru.s2p`, was passed over.",
    )
    UNREADABLE_FILE = (
        "unreadable_file",
        Topic.STATES,
        "calibration.md#state-tables",
        "A state's file cannot be read, so its word is not used. If over a quarter cannot, that is an error.",
    )
    REPEATED_FREQUENCY = (
        "repeated_frequency",
        Topic.STATES,
        "calibration.md#state-tables",
        "A frequency next to the carrier is repeated, and its readings disagree. Their mean is used.",
    )
    TOUCHSTONE_FORMAT = (
        "touchstone_format",
        Topic.STATES,
        "calibration.md#state-tables",
        "The magnitude of S11 is over 2, so the file's `#` line may name the wrong format.",
    )

    UNCOVERED = (
        "uncovered",
        Topic.CODEBOOK,
        "codebooks.md#for-a-site",
        "A site's codebook leaves part of the sector with less gain than one element has.",
    )
    LABELS = (
        "labels",
        Topic.CODEBOOK,
        "codebooks.md#export-and-import",
        "Beams are weak in the directions that they are labelled with. The text names the likely cause, such as leads "
        "that were read as lags.",
    )
    ELEMENT_ORDER = (
        "element_order",
        Topic.CODEBOOK,
        "codebooks.md#export-and-import",
        "An imported table's elements seem to be numbered row by row.",
    )
    TRANSPOSED = (
        "transposed",
        Topic.CODEBOOK,
        "codebooks.md#export-and-import",
        "The beams seem to be the table's columns, but each row was read as a beam.",
    )
    NUMERIC_HEADER = (
        "numeric_header",
        Topic.CODEBOOK,
        "codebooks.md#export-and-import",
        "The first row was read as beam 0, but it may be a header that numbers the elements.",
    )
    INDEX_COLUMN = (
        "index_column",
        Topic.CODEBOOK,
        "codebooks.md#export-and-import",
        "The first column was read as element 0, but it may only number the beams.",
    )
    COLUMN_ORDER = (
        "column_order",
        Topic.CODEBOOK,
        "codebooks.md#export-and-import",
        "The header's elements are out of order, so each column was given to the element that it names.",
    )
    BINARY_WORDS = (
        "binary_words",
        Topic.CODEBOOK,
        "codebooks.md#export-and-import",
        "Words that hold only 0s and 1s could be binary or decimal. The text says how they were read.",
    )
    WORD_RANGE = (
        "word_range",
        Topic.CODEBOOK,
        "codebooks.md#export-and-import",
        "The words use under half the circle, so they may be for fewer bits.",
    )
    WORDS = (
        "words",
        Topic.CODEBOOK,
        "codebooks.md#export-and-import",
        "The phases were read as angles, but they are all whole numbers that could be words.",
    )
    SEVERAL_ARRAYS = (
        "several_arrays",
        Topic.CODEBOOK,
        "codebooks.md#export-and-import",
        "Several arrays in the source code would fit, and only the first was read.",
    )
    FLAT_ARRAY = (
        "flat_array",
        Topic.CODEBOOK,
        "codebooks.md#export-and-import",
        "One long array of numbers was cut into beams.",
    )
    CALIBRATED_WORDS = (
        "calibrated_words",
        Topic.CODEBOOK,
        "codebooks.md#calibrated-exports",
        "The codebook's words include a calibration, so they suit only that array. The figures of `show`, `evaluate`, "
        "`compare` and `plot` assume a flawless one, and are wrong for them.",
    )
    ALREADY_CALIBRATED = (
        "already_calibrated",
        Topic.CODEBOOK,
        "codebooks.md#calibrated-exports",
        "The codebook's words include a calibration, so the one in force was not applied to them. The text says "
        "whether it is the same one.",
    )
    DESIGN = (
        "design",
        Topic.CODEBOOK,
        "codebooks.md#the-file",
        "A codebook's file holds a warning without a code, as one from an older release may.",
    )

    RADIANS = (
        "radians",
        Topic.TABLE,
        "tables.md#warnings",
        "Angles or phases were read as degrees, but seem to be radians, because all are small or are multiples of "
        "pi / 2. A config's `codebook.sector` is checked for this too.",
    )
    DEGREES = (
        "degrees",
        Topic.TABLE,
        "tables.md#warnings",
        "Phases were read as radians, but they run over several turns, as degrees would.",
    )
    ZENITH = (
        "zenith",
        Topic.TABLE,
        "tables.md#path-lists",
        "The elevations may be zenith angles. Most are 60 degrees or more, or their column has a name that some ray "
        "tracers use for those.",
    )
    AZIMUTH_ORIGIN = (
        "azimuth_origin",
        Topic.TABLE,
        "tables.md#path-lists",
        "The azimuths fill 0 to 180 degrees, as if broadside were 90. In phasectl it is 0.",
    )
    GAIN_UNIT = (
        "gain_unit",
        Topic.TABLE,
        "tables.md#warnings",
        "Gains that were read in dB may be linear, or linear gains that were read as amplitudes may be powers.",
    )
    GAIN_SIGN = (
        "gain_sign",
        Topic.TABLE,
        "tables.md#path-lists",
        "Every gain is over +30 dB, so the column may hold path losses.",
    )
    BEHIND = (
        "behind",
        Topic.TABLE,
        "tables.md#path-lists",
        "Some links have no path in front of the array, or most paths arrive behind the receiving array. Such paths "
        "are dropped.",
    )
    SKIPPED_ROWS = (
        "skipped_rows",
        Topic.TABLE,
        "tables.md#rules",
        "Rows were passed over, as notes, as summaries of other rows, or as paths with no power.",
    )
    TOTAL_ROW = (
        "total_row",
        Topic.TABLE,
        "tables.md#rules",
        "A row with a name such as Total was read as data, since it does not hold the sums or means of the others.",
    )
    UNUSED_COLUMN = (
        "unused_column",
        Topic.TABLE,
        "tables.md#columns-that-are-not-used",
        "A column that was not used may hold a missing quantity, or gains or labels could not be read.",
    )

    MIRRORED = (
        "mirrored",
        Topic.SCAN,
        "patterns.md#what-a-scan-reports",
        "All the patterns are mirrored. The text names the settings that would explain it.",
    )
    SHIFTED = (
        "shifted",
        Topic.SCAN,
        "patterns.md#what-a-scan-reports",
        "All the patterns are moved, by over 1.5 degrees and over a fifth of a beamwidth. The text names the setting "
        "that would explain it.",
    )
    MISAIMED = (
        "misaimed",
        Topic.SCAN,
        "patterns.md#what-a-scan-reports",
        "The beams miss their directions by over 4 degrees and over a third of a beamwidth, and no mirror or shift "
        "explains it.",
    )
    COARSE_SCAN = (
        "coarse_scan",
        Topic.SCAN,
        "patterns.md#what-a-scan-reports",
        "The strongest beam is under 1.2 steps wide, so the beams' figures are unreliable.",
    )
    NO_DIRECTION = (
        "no_direction",
        Topic.SCAN,
        "patterns.md#what-a-scan-reports",
        "The scan holds no whole main lobe of some stored beams, so it gives them no direction.",
    )
    DRIFT = (
        "drift",
        Topic.SCAN,
        "patterns.md#what-a-scan-reports",
        "The total power at the first angle changed between visits by over 0.5 dB, and by more than noise would. It "
        "is reported, and not corrected.",
    )
    GAP = (
        "gap",
        Topic.SCAN,
        "patterns.md",
        "The elements' responses could not be fitted at one angle, which is left out.",
    )
    CHAINS_DIFFER = (
        "chains_differ",
        Topic.SCAN,
        "patterns.md",
        "The chains that feed one element differ, and the file holds only what they share.",
    )
    ZERO_UNKNOWN = (
        "zero_unknown",
        Topic.SCAN,
        "patterns.md#positioners",
        "The positioner is not homed, and may not have been at its zero. It had already counted some travel, or the "
        "scan was resumed.",
    )
    SIMULATED_POSITIONER = (
        "simulated_positioner",
        Topic.SCAN,
        "patterns.md#positioners",
        "The positioner is simulated and the receiver is not, so nothing real has turned.",
    )
    GRBL_SETUP = (
        "grbl_setup",
        Topic.SCAN,
        "patterns.md#grbl",
        "The GRBL controller holds a work offset, or is set up for inches, so the angles may not be what the scan "
        "believed.",
    )
    BACKLASH = (
        "backlash",
        Topic.SCAN,
        "patterns.md#a-poor-table",
        "The table's gears have play, or its limits leave too little room for the run-up that takes the play out. The "
        "angles near a row's start may be off.",
    )
    SLIPPED = (
        "slipped",
        Topic.SCAN,
        "patterns.md#a-poor-table",
        "On the return to the first angle, the beams differ by more than drift or noise explains. The table may have "
        "lost steps, so the scan's angles are in doubt.",
    )
    OTHER_ANGLES = (
        "other_angles",
        Topic.SCAN,
        "patterns.md#a-poor-table",
        "The positioner stopped over 0.3 degrees from an angle that was asked for, or came to one angle twice. The "
        "scan records the angles that it reached.",
    )
    NO_ELEVATION = (
        "no_elevation",
        Topic.SCAN,
        "patterns.md#a-poor-table",
        "The positioner's elevation does not move, so the scan takes it to have no such axis. A stuck axis looks the "
        "same.",
    )

    LABEL_DROPPED = ("label_dropped", Topic.RUNS, "runs.md", "A label was given, but no run is recorded.")
    RUNS_MOVED = (
        "runs_moved",
        Topic.RUNS,
        "runs.md#moving-the-file",
        "The database was moved, deleted or replaced, so its file is no longer the one that held the last run. The "
        "next result says so, once.",
    )
    WORDS_NOT_RECORDED = (
        "words_not_recorded",
        Topic.RUNS,
        "runs.md#size",
        "A run has added 1 GiB to the database. Its later readings were recorded, but without any words, chain weights "
        "and gains that the file did not hold already.",
    )
    RUNS_LEFT_BEHIND = (
        "runs_left_behind",
        Topic.RUNS,
        "runs.md#moving-the-file",
        "The database has gone without its `-wal` file, which may hold its last runs. That file was kept under "
        "another name, which the text gives.",
    )
    SWEEP_LAYOUT = (
        "sweep_layout",
        Topic.REPLAY,
        "tables.md#one-row-for-each-sweep",
        "The file does not say which of its columns are beams, or whether its rows are sweeps. The text says how it "
        "was read, and which key settles it.",
    )
    RUNS_LEFT_OUT = (
        "runs_left_out",
        Topic.REPLAY,
        "tables.md#a-run-database",
        "Some sweeps of a run database were left out, because they had other beams or a lagging receiver. With two "
        "ends, so are the readings of every receiving beam but the winner.",
    )
    NOT_RECORDED = (
        "not_recorded",
        Topic.REPLAY,
        "replay.md#gaps",
        "The recorded sweep has no power for a beam that was read, so that beam could not win.",
    )
    RECORDING_REPEATS = (
        "recording_repeats",
        Topic.REPLAY,
        "replay.md",
        "Every recorded sweep has been played, so this result is of the first one again.",
    )
    CALIBRATION_GONE = (
        "calibration_gone",
        Topic.RUNS,
        "daemon.md",
        "A daemon has restarted without the calibration that it used before.",
    )
    CODEBOOK_CHANGED = (
        "codebook_changed",
        Topic.RUNS,
        "daemon.md",
        "A daemon has restarted with another codebook, so a beam's number now means another beam.",
    )
