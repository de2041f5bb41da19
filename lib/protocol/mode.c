#include "protocol/mode.h"

#include <string.h>

const char *mode_name(enum lock_mode mode)
{
    static const char *const names[] = {"x", "s", "is", "ix", "six", "slot", "none"};
    return names[mode];
}

const char *mode_word(enum lock_mode mode)
{
    if (!mode_is_basic(mode))
        return mode_name(mode);
    return mode == MODE_SHARED ? "shared" : "exclusive";
}

bool mode_parse(const char *name, enum lock_mode *mode)
{
    for (enum lock_mode each = 0; mode_can_be_asked(each); each++) {
        if (strcmp(name, mode_name(each)) == 0 || strcmp(name, mode_word(each)) == 0) {
            *mode = each;
            return true;
        }
    }
    return false;
}
