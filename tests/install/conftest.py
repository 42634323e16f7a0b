# SPDX-License-Identifier: GPL-3.0-or-later


def pytest_collection_modifyitems(items):
    """Start the long installations first, so that the other tests run beside them."""
    items.sort(key=lambda item: item.get_closest_marker("install") is None)
