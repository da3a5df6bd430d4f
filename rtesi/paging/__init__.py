"""`rtesi notify`: paging for the alarms of every bed on a broker."""
