/* A transaction as one owner knows it. Its claims last as long as its home's lease. */
#ifndef OWNER_TENANT_H
#define OWNER_TENANT_H

#include "base/ledger.h"
#include "owner/owner.h"

enum tenant_state {
    /* Its home has stated it on the present link. Only such a tenant is sent answers. */
    TENANT_CURRENT,
    /* Its home's link has been replaced, or its home's lease has run out, so answers may have been
     * missed. ATTACH makes it current; any other word of it, or SYNCED, ends it. */
    TENANT_SUSPECT,
    /* Its home has restarted and forgotten it, but its client may still count on its locks. ATTACH
     * with a later epoch makes it current; otherwise it ends at `orphaned_until_us`. */
    TENANT_ORPHANED,
    /* It can no longer be found, and its entries are being freed a slice at a time. */
    TENANT_ENDING,
};

/* No home's serial has this bit. It sets apart the id of an entry that is yet to be stated again.
 */
#define SERIAL_UNSTATED (UINT64_C(1) << 63)

struct tenant {
    struct table_node node;
    struct list in_list; /* the owner's list for its state */
    enum tenant_state state;
    bool owes_done; /* once it has ended */
    uint32_t spare; /* how many claims of its latest wait it can do without */
    struct txn txn;
    struct identity client;
    struct ledger entries;
    struct ledger unstated;  /* since ATTACH; see reclaim.h */
    bool statement;          /* flips at ATTACH, which makes every entry unstated at once */
    size_t next_unstated;    /* the slot of that ledger that is likeliest to be stated next */
    struct list in_trimming; /* after ATTACHED, while unstated entries are left to free */
    int64_t orphaned_until_us;
    int64_t confirmed_us; /* from when no earlier owner can be serving the keys that it reclaimed */
};

void tenants_init(struct owner *owner);

/* Finds the transaction in whichever epoch this owner knows it. */
struct tenant *tenant_find(const struct owner *owner, const struct txn *txn);

/* Both make it current at that home, in the epoch of `txn`. `client` may be NULL. */
struct tenant *tenant_create(struct owner *owner, site_id home, const struct txn *txn,
                             const struct identity *client);
void tenant_bind(struct owner *owner, struct tenant *tenant, site_id home, const struct txn *txn,
                 const struct identity *client);

/* All of the home's tenants become suspect. */
void tenants_doubt(struct owner *owner, site_id home);
/* The home has restarted: all of its tenants become orphans. */
void tenants_orphan(struct owner *owner, site_id home);

/* `confirmed_us` is 0, or from when the home may promise the reclaimed locks again. */
void tenant_send_done(struct owner *owner, site_id home, const struct txn *txn,
                      int64_t confirmed_us);
/* `successor` is NULL, or the tenant that this owner knows in the transaction's place. */
void tenant_send_lost(struct owner *owner, site_id home, const struct txn *txn, struct bytes key,
                      const struct tenant *successor);

#endif
