# ieee33, with reclosers on lines 6-7 and 6-26.
trunk: [1-6, 19-25]
north: [7-18]
east: [26-33]
