class StorageError(Exception):
    """The database could not be read or written. Whatever was under way has been rolled back."""


class BadDatabase(StorageError):
    """The address is wrong, or what is there is not a database that this version can use."""


class NoDatabase(BadDatabase):
    """The SQLite file does not exist."""


class AlreadyOwned(StorageError):
    """Another process is running the campaign."""


class LostOwnership(Exception):
    """Another process has taken the campaign over, so this one must leave it alone."""
