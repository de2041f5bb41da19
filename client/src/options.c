#include "options.h"

#include "protocol/address.h"
#include "system.h"
#include "tls/tls.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define NAME_ENVIRONMENT "UNKNOT_NAME"
#define CONNECT_TIMEOUT_DEFAULT_US (3 * SECOND_US)
#define CONNECT_TIMEOUT_MAX_US (SECOND_US * 3600 * 24)

/* An empty variable counts as unset. A set-user-id program takes none from its caller. */
static const char *environment_or(const char *variable, const char *otherwise)
{
    const char *value = secure_getenv(variable);
    return value && *value ? value : otherwise;
}

const char *options_servers(const char *servers)
{
    return servers ? servers : environment_or(ADDRESS_ENVIRONMENT, ADDRESS_DEFAULT);
}

struct identity options_identity(const unknot_options *options)
{
    struct identity client = {.pid = (uint32_t)getpid()};
    const char *name = *options->name
                           ? options->name
                           : environment_or(NAME_ENVIRONMENT, program_invocation_short_name);
    snprintf(client.name, sizeof client.name, "%s", name);
    gethostname(client.host, sizeof client.host - 1);
    return client;
}

const char *options_tls_folder(const unknot_options *options)
{
    if (!options->tls_folder)
        return environment_or(TLS_ENVIRONMENT, NULL);
    return *options->tls_folder ? options->tls_folder : NULL;
}

int64_t options_connect_timeout_us(const unknot_options *options)
{
    return options->connect_timeout_us ? options->connect_timeout_us : CONNECT_TIMEOUT_DEFAULT_US;
}

unknot_options *unknot_options_new(void)
{
    return calloc(1, sizeof(unknot_options));
}

void unknot_options_free(unknot_options *options)
{
    if (options)
        free(options->tls_folder);
    free(options);
}

bool options_name_is_valid(const char *name)
{
    return !name || (*name && strlen(name) < sizeof(((struct identity *)NULL)->name));
}

unknot_status unknot_options_set_name(unknot_options *options, const char *name)
{
    if (!options || !options_name_is_valid(name))
        return UNKNOT_INVALID;
    snprintf(options->name, sizeof options->name, "%s", name ? name : "");
    return UNKNOT_OK;
}

unknot_status unknot_options_set_tls(unknot_options *options, const char *folder)
{
    if (!options)
        return UNKNOT_INVALID;
    char *copy = folder ? strdup(folder) : NULL;
    if (folder && !copy)
        return UNKNOT_LIMIT;
    free(options->tls_folder);
    options->tls_folder = copy;
    return UNKNOT_OK;
}

unknot_status unknot_options_set_connect_timeout(unknot_options *options, int64_t timeout_ms)
{
    if (!options || timeout_ms <= 0)
        return UNKNOT_INVALID;
    options->connect_timeout_us = earlier(system_duration_us(timeout_ms), CONNECT_TIMEOUT_MAX_US);
    return UNKNOT_OK;
}

unknot_status unknot_options_set_keep(unknot_options *options, bool keep)
{
    if (!options)
        return UNKNOT_INVALID;
    options->keep = keep;
    return UNKNOT_OK;
}

unknot_status unknot_options_set_routing(unknot_options *options, bool routing)
{
    if (!options)
        return UNKNOT_INVALID;
    options->stays = !routing;
    return UNKNOT_OK;
}

unknot_status unknot_options_set_loss_callback(unknot_options *options,
                                               unknot_loss_callback *callback, void *context)
{
    if (!options)
        return UNKNOT_INVALID;
    options->on_loss = callback;
    options->loss_context = context;
    return UNKNOT_OK;
}

unknot_status unknot_options_set_wanted_callback(unknot_options *options,
                                                 unknot_wanted_callback *callback, void *context)
{
    if (!options)
        return UNKNOT_INVALID;
    options->on_wanted = callback;
    options->wanted_context = context;
    return UNKNOT_OK;
}
