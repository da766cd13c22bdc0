"""What the store raises and warns of."""


class StoreError(Exception):
    """The store cannot do what was asked. The message names the file and the cause."""


class EmptyStoreError(StoreError):
    """There is a file, with nothing in it."""


class StoreWarning(UserWarning):
    """The store works, but is at risk where it is."""
