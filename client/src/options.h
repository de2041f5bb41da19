/* What lies behind unknot_options, and the defaults that fill its gaps. */
#ifndef CLIENT_OPTIONS_H
#define CLIENT_OPTIONS_H

#include "protocol/txn.h"

#include <unknot.h>

/* Zeroed, it means the defaults. */
struct unknot_options {
    char name[sizeof((struct identity *)0)->name];
    char *tls_folder;
    int64_t connect_timeout_us;
    bool keep;
    bool stays; /* routing is off */
    unknot_loss_callback *on_loss;
    void *loss_context;
    unknot_wanted_callback *on_wanted;
    void *wanted_context;
};

const char *options_servers(const char *servers);
struct identity options_identity(const unknot_options *options);
/* NULL for no TLS. */
const char *options_tls_folder(const unknot_options *options);
int64_t options_connect_timeout_us(const unknot_options *options);

/* NULL is, and stands for the default. */
bool options_name_is_valid(const char *name);

#endif
