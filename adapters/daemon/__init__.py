"""The service around the controller: its loop, its timetable, its search process and its watch on the site file."""
