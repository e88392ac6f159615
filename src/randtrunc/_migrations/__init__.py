"""All that is known of earlier stored formats. A module here is imported only when an old file is opened.

Whatever is hashed here is part of such a format, and may not change. `tests/data` has files of every version.
"""
