#include "wire/handshake.h"

#include "protocol/address.h"
#include "wire/fields.h"

/* So few addresses fit in FRAME_HELLO_MAX, whatever their length. */
enum {
    REFERRALS_MAX = 8
};

const char *role_name(enum role role)
{
    static const char *const names[ROLE_COUNT] = {"client", "site", "admin"};
    return names[role];
}

struct hello hello_for(enum role role)
{
    struct hello hello = {
        .oldest_version = PROTOCOL_OLDEST,
        .newest_version = PROTOCOL_NEWEST,
        .role = role,
    };
    if (role != ROLE_SITE)
        process_id_of_self(&hello.process);
    return hello;
}

static bool sites_agree(const struct hello *mine, const struct hello *theirs, struct error *error)
{
    const char *me = mine->site, *they = theirs->site;
    if (!*they)
        return error_set(error, "a site did not give its name");
    if (strcmp(me, they) == 0)
        return error_set(error, "both ends are site %s", me);
    if (*theirs->expected_site && strcmp(theirs->expected_site, me) != 0)
        return error_set(error, "%s looked for %s and reached %s", they, theirs->expected_site, me);
    if (*mine->expected_site && strcmp(mine->expected_site, they) != 0)
        return error_set(error, "%s looked for %s and reached %s", me, mine->expected_site, they);
    if (strcmp(mine->strategy, theirs->strategy) != 0)
        return error_set(error, "the strategy differs: %s has %s, and %s has %s", me,
                         mine->strategy, they, theirs->strategy);
    if (mine->lease_us != theirs->lease_us)
        return error_set(error, "the lease differs: %s has %.10gs, and %s has %.10gs", me,
                         (double)mine->lease_us / SECOND_US, they,
                         (double)theirs->lease_us / SECOND_US);
    if (mine->coordinated != theirs->coordinated)
        return error_set(error, "%s has a coordinator, and %s has none",
                         mine->coordinated ? me : they, mine->coordinated ? they : me);
    if (!mine->coordinated && mine->placement != theirs->placement)
        return error_set(error,
                         "the placement differs: the cluster files of %s and %s do not list the "
                         "same sites with the same `owns`",
                         me, they);
    return true;
}

bool hello_check(const struct hello *mine, const struct hello *theirs, struct error *error)
{
    bool is_site = theirs->role == ROLE_SITE;
    const char *they = is_site ? theirs->site : "the client";
    if (theirs->oldest_version > mine->newest_version ||
        theirs->newest_version < mine->oldest_version)
        return error_set(error,
                         "no protocol version in common: %s speaks %u to %u, and %s %u to %u",
                         mine->site, mine->oldest_version, mine->newest_version, they,
                         theirs->oldest_version, theirs->newest_version);
    if ((is_site || *theirs->cluster) && strcmp(mine->cluster, theirs->cluster) != 0)
        return error_set(error, "the cluster's name differs: %s has \"%s\", and %s has \"%s\"",
                         mine->site, mine->cluster, they, theirs->cluster);
    return !is_site || sites_agree(mine, theirs, error);
}

bool encode_hello(struct buffer *output, const struct hello *hello)
{
    Unknot__Hello to = UNKNOT__HELLO__INIT;
    PUT(&to, oldest_version, hello->oldest_version);
    PUT(&to, newest_version, hello->newest_version);
    PUT(&to, role, (Unknot__Role)hello->role);
    PUT_BYTES(&to, cluster, bytes_of(hello->cluster));
    PUT_BYTES(&to, site, bytes_of(hello->site));
    PUT_BYTES(&to, expected_site, bytes_of(hello->expected_site));
    PUT_BYTES(&to, strategy, bytes_of(hello->strategy));
    PUT(&to, lease_us, hello->lease_us);
    PUT(&to, coordinated, hello->coordinated);
    PUT(&to, placement, hello->placement);
    PUT(&to, pid, hello->process.pid);
    PUT_BYTES(&to, boot_id, bytes_of(hello->process.boot_id));
    PUT(&to, pid_namespace, hello->process.pid_namespace);
    PUT(&to, start_ticks, hello->process.start_ticks);
    return frame_pack(output, FRAME_HELLO, &to.base);
}

bool decode_hello(struct bytes payload, struct arena *arena, struct hello *hello,
                  struct error *error)
{
    struct decoder decoder = {arena, error};
    const Unknot__Hello *from = frame_unpack(payload, &unknot__hello__descriptor, arena, error);
    if (!from)
        return false;
    if ((unsigned)from->role >= ROLE_COUNT)
        return error_set(error, "%d is no role", from->role);
    if (from->oldest_version > from->newest_version || from->pid > INT32_MAX)
        return error_set(error, "the hello's versions or pid are out of range");
    *hello = (struct hello){
        .oldest_version = from->oldest_version,
        .newest_version = from->newest_version,
        .role = (enum role)from->role,
        .lease_us = from->lease_us,
        .coordinated = from->coordinated,
        .placement = from->placement,
        .process.pid = from->pid,
        .process.pid_namespace = from->pid_namespace,
        .process.start_ticks = from->start_ticks,
    };
    return get_name(&decoder, from->cluster, hello->cluster, "the cluster") &&
           get_name(&decoder, from->site, hello->site, "the site") &&
           get_name(&decoder, from->expected_site, hello->expected_site, "the expected site") &&
           get_name(&decoder, from->strategy, hello->strategy, "the strategy") &&
           get_string(&decoder, from->boot_id, hello->process.boot_id,
                      sizeof hello->process.boot_id, "the boot id");
}

struct owners {
    Unknot__Owner items[SITES_MAX], *list[SITES_MAX];
};

static void put_owners(Unknot__Welcome *to, struct owners *storage, const struct view *view)
{
    to->owners = storage->list;
    for (size_t site = 0; view && site < view->count; site++) {
        const struct member *member = &view->members[site];
        if (member->state != MEMBER_OWNING)
            continue;
        Unknot__Owner *owner = to->owners[to->n_owners++] = &storage->items[site];
        *owner = (Unknot__Owner)UNKNOT__OWNER__INIT;
        PUT_BYTES(owner, name, bytes_of(member->name));
        PUT_BYTES(owner, address, bytes_of(member->address));
        PUT_BYTES(owner, owns, bytes_of(member->owns));
    }
}

bool encode_welcome(struct buffer *output, const struct welcome *welcome)
{
    Unknot__Welcome to = UNKNOT__WELCOME__INIT;
    ProtobufCBinaryData addresses[SITES_MAX];
    INVARIANT(welcome->address_count <= SITES_MAX);
    PUT(&to, oldest_version, PROTOCOL_OLDEST);
    PUT(&to, newest_version, PROTOCOL_NEWEST);
    PUT_BYTES(&to, cluster, bytes_of(welcome->cluster));
    PUT_BYTES(&to, site, bytes_of(welcome->site));
    PUT(&to, lease_us, welcome->lease_us);
    PUT(&to, frame_max, welcome->frame_max);
    PUT(&to, keys_max, welcome->keys_max);
    for (size_t i = 0; i < welcome->address_count; i++)
        addresses[i] = binary_of(bytes_of(welcome->addresses[i]));
    to.addresses = addresses;
    to.n_addresses = welcome->address_count;
    struct owners owners;
    put_owners(&to, &owners, welcome->view);
    return frame_pack(output, FRAME_WELCOME, &to.base);
}

/* An address of an unknown form may be a later version's, so it is no error. */
static bool can_dial(ProtobufCBinaryData address)
{
    struct address parsed;
    return address_parse(bytes_from(address), &parsed, &(struct error){0}) &&
           !address_is_wildcard(&parsed);
}

/* Skips those that cannot be dialled, and any beyond SITES_MAX. */
static bool get_addresses(struct decoder *decoder, const ProtobufCBinaryData *from, size_t count,
                          const char *const **list, size_t *kept)
{
    const char **addresses = decoder_take(decoder, SITES_MAX, sizeof *addresses);
    if (!addresses)
        return false;
    *list = addresses;
    *kept = 0;
    for (size_t i = 0; i < count && i < SITES_MAX; i++) {
        if (!can_dial(from[i]))
            continue;
        char *address = decoder_take(decoder, 1, ADDRESS_SIZE);
        if (!address || !get_string(decoder, from[i], address, ADDRESS_SIZE, "an address"))
            return false;
        addresses[(*kept)++] = address;
    }
    return true;
}

static bool get_owners(struct decoder *decoder, const Unknot__Welcome *from,
                       struct welcome *welcome)
{
    if (from->n_owners == 0)
        return true;
    if (from->n_owners > SITES_MAX)
        return error_set(decoder->error, "the welcome names more than %d sites", SITES_MAX);
    struct view *view = decoder_take(decoder, 1, view_size(from->n_owners));
    if (!view)
        return false;
    *view = (struct view){.count = (site_id)from->n_owners};
    for (site_id site = 0; site < view->count; site++) {
        const Unknot__Owner *owner = from->owners[site];
        struct member member = {.state = MEMBER_OWNING};
        if (!get_name(decoder, owner->name, member.name, "a site") ||
            !get_string(decoder, owner->owns, member.owns, OWNS_SIZE, "a site's prefixes") ||
            (can_dial(owner->address) &&
             !get_string(decoder, owner->address, member.address, ADDRESS_SIZE, "an address")))
            return false;
        view_set_member(view, site, &member);
    }
    welcome->view = view;
    return true;
}

bool decode_welcome(struct bytes payload, struct arena *arena, struct welcome *welcome,
                    struct error *error)
{
    struct decoder decoder = {arena, error};
    const Unknot__Welcome *from = frame_unpack(payload, &unknot__welcome__descriptor, arena, error);
    if (!from)
        return false;
    if (from->oldest_version > PROTOCOL_NEWEST || from->newest_version < PROTOCOL_OLDEST)
        return error_set(error, "no protocol version in common: the site speaks %u to %u",
                         from->oldest_version, from->newest_version);
    if (from->lease_us < LEASE_MIN_US || from->lease_us > LEASE_MAX_US ||
        from->frame_max < FRAME_HELLO_MAX || from->keys_max == 0)
        return error_set(error, "the welcome's lease or limits are out of range");
    *welcome = (struct welcome){
        .lease_us = from->lease_us,
        .frame_max = from->frame_max,
        .keys_max = from->keys_max,
        .version = version_agreed(from->newest_version),
    };
    return get_name(&decoder, from->cluster, welcome->cluster, "the cluster") &&
           get_name(&decoder, from->site, welcome->site, "the site") &&
           get_addresses(&decoder, from->addresses, from->n_addresses, &welcome->addresses,
                         &welcome->address_count) &&
           get_owners(&decoder, from, welcome);
}

static bool pack_refusal(struct buffer *output, Unknot__Refusal *to, enum status status,
                         const char *reason)
{
    PUT(to, status, (Unknot__Status)status);
    PUT_BYTES(to, reason, bytes_of(reason));
    return frame_pack(output, FRAME_REFUSAL, &to->base);
}

bool encode_refusal(struct buffer *output, enum status status, const char *reason)
{
    Unknot__Refusal to = UNKNOT__REFUSAL__INIT;
    return pack_refusal(output, &to, status, reason);
}

bool encode_referral(struct buffer *output, const char *reason, const struct view *view)
{
    Unknot__Refusal to = UNKNOT__REFUSAL__INIT;
    ProtobufCBinaryData addresses[REFERRALS_MAX];
    to.addresses = addresses;
    for (size_t site = 0; site < view->count && to.n_addresses < REFERRALS_MAX; site++) {
        if (view->members[site].state == MEMBER_OWNING)
            addresses[to.n_addresses++] = binary_of(bytes_of(view->members[site].address));
    }
    return pack_refusal(output, &to, STATUS_UNAVAILABLE, reason);
}

/* The reason is a sentence whose quotes and escapes are its own: only what is unsafe changes. */
static void get_reason(struct bytes from, struct error *reason)
{
    struct text safe = {0};
    size_t size = from.size < sizeof reason->text ? from.size : sizeof reason->text, start = 0;
    for (size_t i = 0; i < size; i++) {
        if (from.data[i] == '"' || from.data[i] == '\\') {
            text_add_escaped(&safe, (struct bytes){from.data + start, i - start});
            text_add(&safe, (struct bytes){from.data + i, 1});
            start = i + 1;
        }
    }
    text_add_escaped(&safe, (struct bytes){from.data + start, size - start});
    error_set(reason, "%s", safe.size ? safe.data : "no reason was given");
    text_free(&safe);
}

bool decode_refusal(struct bytes payload, struct arena *arena, struct refusal *refusal,
                    struct error *error)
{
    const Unknot__Refusal *from = frame_unpack(payload, &unknot__refusal__descriptor, arena, error);
    if (!from)
        return false;
    /* A refusal may come from a version that we share nothing with, and its reason still helps. */
    bool known = (int)from->status > STATUS_OK && (int)from->status < STATUS_COUNT;
    refusal->status = known ? (enum status)from->status : STATUS_UNAVAILABLE;
    get_reason(bytes_from(from->reason), &refusal->reason);
    return get_addresses(&(struct decoder){arena, error}, from->addresses, from->n_addresses,
                         &refusal->addresses, &refusal->address_count);
}
