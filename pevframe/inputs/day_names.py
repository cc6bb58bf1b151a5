"""What the days of the week are called, from Monday."""

DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
OTHER_DAY_NAMES = (  # German in full and in short, French, Spanish
    ("montag", "mo", "lundi", "lunes"),
    ("dienstag", "di", "mardi", "martes"),
    ("mittwoch", "mi", "mercredi", "miércoles"),
    ("donnerstag", "do", "jeudi", "jueves"),
    ("freitag", "fr", "vendredi", "viernes"),
    ("samstag", "sa", "samedi", "sábado"),
    ("sonntag", "so", "dimanche", "domingo"),
)
