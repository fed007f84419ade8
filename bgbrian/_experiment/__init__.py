"""From a protocol file and a request to saved results. Knows no paper."""
