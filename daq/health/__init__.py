"""What is wrong at a site, for `status`, the alarms and the page alike."""
