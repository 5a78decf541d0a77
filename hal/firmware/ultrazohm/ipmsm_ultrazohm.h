/* Joins the module to an UltraZohm. README.md says where each call goes. */
#ifndef IPMSM_ULTRAZOHM_H
#define IPMSM_ULTRAZOHM_H

#include "../globalData.h"
#include "ipmsm_drive.h"

/* Once, after JavaScope_initialize. */
void ipmsm_ultrazohm_init(void);

/* With an incremental encoder, before every ipmsm_ultrazohm_step. */
void ipmsm_ultrazohm_index_found(bool found);

/* In every ISR_Control, before the duty cycles are written. It drives half bridges 1 to 3. */
void ipmsm_ultrazohm_step(DS_Data *data, const ipmsm_measurements *measured);

#endif
