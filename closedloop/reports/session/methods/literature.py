"""The works that a Methods section may cite, each under the words that cite it."""

LITERATURE = {
    "Ablin et al., 2018": "Ablin, P., Cardoso, J.-F., & Gramfort, A. (2018). Faster independent "
    "component analysis by preconditioning with Hessian approximations. IEEE Transactions on "
    "Signal Processing, 66(15), 4040–4049. doi:10.1109/TSP.2018.2844203",
    "Blankertz et al., 2011": "Blankertz, B., Lemm, S., Treder, M., Haufe, S., & Müller, K.-R. "
    "(2011). Single-trial analysis and classification of ERP components: A tutorial. NeuroImage, "
    "56(2), 814–825. doi:10.1016/j.neuroimage.2010.06.048",
    "Cardoso, 1999": "Cardoso, J.-F. (1999). High-order contrasts for independent component "
    "analysis. Neural Computation, 11(1), 157–192. doi:10.1162/089976699300016863",
    "Chen et al., 2013": "Chen, L. L., Madhavan, R., Rapoport, B. I., & Anderson, W. S. (2013). "
    "Real-time brain oscillation detection and phase-locked stimulation using autoregressive "
    "spectral estimation and time-series forward prediction. IEEE Transactions on Biomedical "
    "Engineering, 60(3), 753–762.",
    "De Clercq et al., 2006": "De Clercq, W., Vergult, A., Vanrumste, B., Van Paesschen, W., & Van "
    "Huffel, S. (2006). Canonical correlation analysis applied to remove muscle artifacts from the "
    "electroencephalogram. IEEE Transactions on Biomedical Engineering, 53(12), 2583–2587. "
    "doi:10.1109/TBME.2006.879459",
    "Fischl et al., 1999": "Fischl, B., Sereno, M. I., Tootell, R. B. H., & Dale, A. M. (1999). "
    "High-resolution intersubject averaging and a coordinate system for the cortical surface. "
    "Human Brain Mapping, 8(4), 272–284.",
    "Fonov et al., 2011": "Fonov, V., Evans, A. C., Botteron, K., Almli, C. R., McKinstry, R. C., "
    "& Collins, D. L. (2011). Unbiased average age-appropriate atlases for pediatric studies. "
    "NeuroImage, 54(1), 313–327. doi:10.1016/j.neuroimage.2010.07.033",
    "Gramfort et al., 2014": "Gramfort, A., Luessi, M., Larson, E., Engemann, D. A., Strohmeier, "
    "D., Brodbeck, C., Parkkonen, L., & Hämäläinen, M. S. (2014). MNE software for processing MEG "
    "and EEG data. NeuroImage, 86, 446–460. doi:10.1016/j.neuroimage.2013.10.027",
    "Guarnieri, Brancucci, et al., 2020": "Guarnieri, R., Brancucci, A., D'Anselmo, A., Manippa, "
    "V., Swinnen, S. P., Tecchio, F., & Mantini, D. (2020). A computationally efficient method for "
    "the attenuation of alternating current stimulation artifacts in electroencephalographic "
    "recordings. Journal of Neural Engineering, 17(4), 046038. doi:10.1088/1741-2552/aba99d",
    "Guarnieri et al., 2018": "Guarnieri, R., Marino, M., Barban, F., Ganzetti, M., & Mantini, D. "
    "(2018). Online EEG artifact removal for BCI applications by adaptive spatial filtering. "
    "Journal of Neural Engineering, 15(5), 056009. doi:10.1088/1741-2552/aacfdf",
    "Guarnieri, Zhao, et al., 2020": "Guarnieri, R., Zhao, M., Taberna, G. A., Ganzetti, M., "
    "Swinnen, S. P., & Mantini, D. (2020). RT-NET: Real-time reconstruction of neural activity "
    "using high-density electroencephalography. Neuroinformatics. doi:10.1007/s12021-020-09479-3",
    "Hämäläinen & Ilmoniemi, 1994": "Hämäläinen, M. S., & Ilmoniemi, R. J. (1994). Interpreting "
    "magnetic fields of the brain: Minimum norm estimates. Medical & Biological Engineering & "
    "Computing, 32(1), 35–42. doi:10.1007/BF02512476",
    "Hipp et al., 2012": "Hipp, J. F., Hawellek, D. J., Corbetta, M., Siegel, M., & Engel, A. K. "
    "(2012). Large-scale cortical correlation structure of spontaneous oscillatory activity. "
    "Nature Neuroscience, 15(6), 884–890. doi:10.1038/nn.3101",
    "Hyvärinen, 1999": "Hyvärinen, A. (1999). Fast and robust fixed-point algorithms for "
    "independent component analysis. IEEE Transactions on Neural Networks, 10(3), 626–634. "
    "doi:10.1109/72.761722",
    "Koles et al., 1990": "Koles, Z., Lazar, M., & Zhou, S. (1990). Spatial patterns underlying "
    "population differences in the background EEG. Brain Topography, 2(4), 275–284. "
    "doi:10.1007/BF01129656",
    "Lachaux et al., 1999": "Lachaux, J.-P., Rodriguez, E., Martinerie, J., & Varela, F. J. "
    "(1999). Measuring phase synchrony in brain signals. Human Brain Mapping, 8(4), 194–208.",
    "Lee et al., 1999": "Lee, T.-W., Girolami, M., & Sejnowski, T. J. (1999). Independent "
    "component analysis using an extended Infomax algorithm for mixed subgaussian and "
    "supergaussian sources. Neural Computation, 11(2), 417–441. doi:10.1162/089976699300016719",
    "Lin et al., 2006": "Lin, F.-H., Witzel, T., Ahlfors, S. P., Stufflebeam, S. M., Belliveau, "
    "J. W., & Hämäläinen, M. S. (2006). Assessing and improving the spatial accuracy in MEG source "
    "localization by depth-weighted minimum-norm estimates. NeuroImage, 31(1), 160–171. "
    "doi:10.1016/j.neuroimage.2005.11.054",
    "Liu et al., 2017": "Liu, Q., Farahibozorg, S., Porcaro, C., Wenderoth, N., & Mantini, D. "
    "(2017). Detecting large-scale networks in the human brain using high-density "
    "electroencephalography. Human Brain Mapping, 38(9), 4631–4643. doi:10.1002/hbm.23688",
    "Ngo et al., 2013": "Ngo, H.-V. V., Martinetz, T., Born, J., & Mölle, M. (2013). Auditory "
    "closed-loop stimulation of the sleep slow oscillation enhances memory. Neuron, 78(3), "
    "545–553. doi:10.1016/j.neuron.2013.03.006",
    "Nikulin et al., 2011": "Nikulin, V. V., Nolte, G., & Curio, G. (2011). A novel method for "
    "reliable and fast extraction of neuronal EEG/MEG oscillations on the basis of spatio-spectral "
    "decomposition. NeuroImage, 55(4), 1528–1535. doi:10.1016/j.neuroimage.2011.01.057",
    "Nolte et al., 2004": "Nolte, G., Bai, O., Wheaton, L., Mari, Z., Vorbach, S., & Hallett, M. "
    "(2004). Identifying true brain interaction from EEG data using the imaginary part of "
    "coherency. Clinical Neurophysiology, 115(10), 2292–2307. doi:10.1016/j.clinph.2004.04.029",
    "Pascual-Marqui et al., 1994": "Pascual-Marqui, R. D., Michel, C. M., & Lehmann, D. (1994). "
    "Low resolution electromagnetic tomography: A new method for localizing electrical activity in "
    "the brain. International Journal of Psychophysiology, 18(1), 49–65.",
    "Pascual-Marqui, 2002": "Pascual-Marqui, R. D. (2002). Standardized low-resolution brain "
    "electromagnetic tomography (sLORETA): Technical details. Methods and Findings in Experimental "
    "and Clinical Pharmacology, 24D, 5–12.",
    "Pascual-Marqui et al., 2011": "Pascual-Marqui, R. D., Lehmann, D., Koukkou, M., Kochi, K., "
    "Anderer, P., Saletu, B., Tanaka, H., Hirata, K., John, E. R., Prichep, L., Biscay-Lirio, R., "
    "& Kinoshita, T. (2011). Assessing interactions in the brain with exact low-resolution "
    "electromagnetic tomography. Philosophical Transactions of the Royal Society A, 369(1952), "
    "3768–3784. doi:10.1098/rsta.2011.0081",
    "Peirce et al., 2019": "Peirce, J., Gray, J. R., Simpson, S., MacAskill, M., Höchenberger, R., "
    "Sogo, H., Kastman, E., & Lindeløv, J. K. (2019). PsychoPy2: Experiments in behavior made "
    "easy. Behavior Research Methods, 51(1), 195–203. doi:10.3758/s13428-018-01193-y",
    "Pfurtscheller & Lopes da Silva, 1999": "Pfurtscheller, G., & Lopes da Silva, F. H. (1999). "
    "Event-related EEG/MEG synchronization and desynchronization: Basic principles. Clinical "
    "Neurophysiology, 110(11), 1842–1857. doi:10.1016/S1388-2457(99)00141-8",
    "Pion-Tonachini et al., 2019": "Pion-Tonachini, L., Kreutz-Delgado, K., & Makeig, S. (2019). "
    "ICLabel: An automated electroencephalographic independent component classifier, dataset, and "
    "website. NeuroImage, 198, 181–197. doi:10.1016/j.neuroimage.2019.05.026",
    "Schreglmann et al., 2021": "Schreglmann, S. R., et al. (2021). Non-invasive suppression of "
    "essential tremor via phase-locked disruption of its temporal coherence. Nature "
    "Communications, 12, 363. doi:10.1038/s41467-020-20581-7",
    "Smetanin et al., 2020": "Smetanin, N., Belinskaya, A., Lebedev, M., & Ossadtchi, A. (2020). "
    "Digital filters for low-latency quantification of brain rhythms in real time. Journal of "
    "Neural Engineering, 17(4), 046022. doi:10.1088/1741-2552/ab890f",
    "Van Veen et al., 1997": "Van Veen, B. D., Van Drongelen, W., Yuchtman, M., & Suzuki, A. "
    "(1997). Localization of brain electrical activity via linearly constrained minimum variance "
    "spatial filtering. IEEE Transactions on Biomedical Engineering, 44(9), 867–880. "
    "doi:10.1109/10.623056",
    "Vinck et al., 2011": "Vinck, M., Oostenveld, R., van Wingerden, M., Battaglia, F., & "
    "Pennartz, C. M. A. (2011). An improved index of phase-synchronization for "
    "electrophysiological data in the presence of volume-conduction, noise and sample-size bias. "
    "NeuroImage, 55(4), 1548–1565. doi:10.1016/j.neuroimage.2011.01.055",
}


def cited_in(text: str) -> list[str]:
    """Return the references that a text cites, in the order of their authors."""
    return [reference for citation, reference in LITERATURE.items() if citation in text]
