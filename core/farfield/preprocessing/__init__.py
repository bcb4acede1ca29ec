"""From a recording to clean signals: channel choice, montage, filters, bad spans."""
