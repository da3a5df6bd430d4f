"""Going through a recording and its results afterwards. No Qt here."""
